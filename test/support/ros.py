"""For tests with real nodes: a ROS domain of their own, and a check that no process is left.

from support.ros import needs_ros, ros_sandbox  # noqa: F401

@needs_ros
def test_something(ros_sandbox): ...
"""

import contextlib
import ctypes
import fcntl
import importlib.util
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import psutil
import pytest

STLAMS = [sys.executable, "-m", "stlams_ros"]
_PR_SET_CHILD_SUBREAPER = 36
_DOMAINS = range(40, 102)  # higher ones collide with Linux's ephemeral ports

needs_ros = pytest.mark.skipif(
    not all(map(importlib.util.find_spec, ["rclpy", "stlams_ros.msg"])),
    reason="rclpy or the built messages are absent: run the tests through scripts/test",
)


def installed_program(package, name):
    """Return the path of what `ros2 run package name` would start, or None."""
    prefixes = os.environ.get("AMENT_PREFIX_PATH", "").split(os.pathsep)
    paths = (Path(prefix, "lib", package, name) for prefix in prefixes)
    return next((str(path) for path in paths if path.is_file()), None)


def wait_until(condition, what, seconds=180):
    """Return the first true value of `condition()`. The limit only keeps a failure from hanging."""
    deadline = time.monotonic() + seconds
    while not (value := condition()):
        assert time.monotonic() < deadline, f"gave up waiting for {what}"
        time.sleep(0.05)
    return value


def await_nodes(stream):
    """Read a run's messages until its nodes are ready."""
    lines = []
    for line in stream:
        if "ROS nodes ready" in line:
            return
        lines.append(line)
    raise AssertionError(f"the run ended early: {''.join(lines)}")


@contextlib.contextmanager
def free_domain():
    """Reserve a ROS domain against all other tests on this machine."""
    folder = Path(tempfile.gettempdir()) / f"stlams-test-domains-{os.getuid()}"
    folder.mkdir(exist_ok=True)
    for domain in _DOMAINS:
        with (folder / str(domain)).open("w") as lock:
            try:
                fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except BlockingIOError:
                continue
            yield domain
            return
    raise RuntimeError("every ROS domain for tests is taken")


class Sandbox:
    """Knows every process started since it was made, orphans included."""

    def __init__(self, domain):
        self.domain = domain
        self._earlier = set(psutil.Process().children(recursive=True))

    def start(self, *argv, **options):
        """Start a process whose output, as text, `communicate` returns."""
        pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
        return subprocess.Popen([str(word) for word in argv], **{**pipes, **options})

    def processes(self):
        """Return those that still live."""
        living = []
        for process in set(psutil.Process().children(recursive=True)) - self._earlier:
            with contextlib.suppress(psutil.NoSuchProcess):
                if process.status() != psutil.STATUS_ZOMBIE:
                    living.append(process)
        return living

    def process(self, word):
        """Wait for the process that has `word` among its arguments, and return it."""

        def find():
            for process in self.processes():
                with contextlib.suppress(psutil.NoSuchProcess):
                    if word in process.cmdline():
                        return process
            return None

        return wait_until(find, f"the process '{word}'")

    def assert_no_process_is_left(self):
        """Allow them a moment to end, as they need after their parent was killed."""
        with contextlib.suppress(AssertionError):
            wait_until(lambda: not self.processes(), "", seconds=15)
        left = self.processes()
        names = [" ".join(process.cmdline()) for process in left]
        for process in left:
            with contextlib.suppress(psutil.NoSuchProcess):
                process.kill()
        assert not names, f"processes were left behind: {names}"


@contextlib.contextmanager
def sandbox():
    """Set a domain of our own in the environment, and fail at the end if a process is left."""
    prctl = ctypes.CDLL(None).prctl
    with free_domain() as domain, pytest.MonkeyPatch.context() as patch:
        patch.setenv("ROS_DOMAIN_ID", str(domain))
        patch.setenv("ROS_AUTOMATIC_DISCOVERY_RANGE", "LOCALHOST")
        if os.environ.get("ROS_DISTRO") == "humble":
            patch.setenv("ROS_LOCALHOST_ONLY", "1")
        prctl(_PR_SET_CHILD_SUBREAPER, 1)  # orphans become our children, and so can be found
        box = Sandbox(domain)
        try:
            yield box
        finally:
            try:
                box.assert_no_process_is_left()
            finally:
                prctl(_PR_SET_CHILD_SUBREAPER, 0)


@pytest.fixture
def ros_sandbox():
    with sandbox() as box:
        yield box
