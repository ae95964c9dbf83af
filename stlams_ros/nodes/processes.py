"""Child processes that cannot outlive this one, however it ends."""

import json
import os
import subprocess
import sys
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

from stlams_ros.nodes import supervisor

_SUPERVISE = (
    f"import sys; sys.path.append({str(Path(__file__).parents[2])!r}); "
    f"from {supervisor.__name__} import main; main(int(sys.argv[1]))"
)


class Command(NamedTuple):
    """A process to start. Without `env` or `cwd`, it inherits ours."""

    argv: Sequence[str]
    env: Mapping[str, str] | None = None
    cwd: str | None = None


class Processes:
    """Named processes under a supervisor. Their output goes to our stderr."""

    def __init__(self, commands: Mapping[str, Command]) -> None:
        # In a session of its own, so that Ctrl-C reaches us alone and we end the rest in order.
        self._supervisor = subprocess.Popen(
            [sys.executable, "-I", "-S", "-c", _SUPERVISE, str(os.getpid())],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            start_new_session=True,
        )
        assert self._supervisor.stdin and self._supervisor.stdout
        self._reports = self._supervisor.stdout
        self._names = list(commands)
        self._received = b""
        os.set_blocking(self._reports.fileno(), False)
        orders = {
            name: [list(argv), dict(os.environ if env is None else env), cwd]
            for name, (argv, env, cwd) in commands.items()
        }
        with self._supervisor.stdin as pipe:
            pipe.write(json.dumps(orders).encode() + b"\n")

    def exits(self) -> dict[str, str]:
        """Return, by name, how each process that has ended did so: "exited with status 1"."""
        self._received += self._reports.read() or b""
        exits = dict(json.loads(line) for line in self._received.split(b"\n")[:-1])
        if (code := self._supervisor.poll()) is not None:
            how = supervisor.describe_exit(code)
            for name in self._names:
                exits.setdefault(name, f"ended with its supervisor, which {how}")
        return exits

    def close(self) -> None:
        """End the processes and their descendants, and wait until they are gone."""
        self._supervisor.terminate()
        try:
            self._supervisor.wait(2 * supervisor.GRACE_SECONDS)
        except subprocess.TimeoutExpired:
            self._supervisor.kill()
            self._supervisor.wait()
        self._reports.close()
