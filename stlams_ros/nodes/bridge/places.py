"""Where each copy of the stack lives, and the command that starts it there."""

import contextlib
import fcntl
import os
import sys
import tempfile
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from stlams_ros.config.stack import StackSettings
from stlams_ros.errors import InputError, RunError
from stlams_ros.nodes.processes import Command
from stlams_ros.nodes.table import LAUNCH_VARIABLE

# Those between collide with Linux's ephemeral ports. People tend to use the low ones.
_DOMAINS = (*range(232, 214, -1), *range(101, 0, -1))
_FIRST_PORT, _PORTS_A_DOMAIN = 7400, 250
# The second would keep the ROS wheels of another virtual environment from finding their libraries.
_NOT_INHERITED = (LAUNCH_VARIABLE, "_ROS_WHEELS_BOOTSTRAP_COMPLETE")


@dataclass(frozen=True)
class Place:
    copy: int
    domain: int
    namespace: str  # "" for the root
    shared: bool  # the domain holds other nodes, so absolute names move into the namespace too
    map_folder: str = ""  # what `{map}` stands for

    def resolve(self, name: str) -> str:
        if not name.startswith("/"):
            return f"{self.namespace}/{name}"
        return self.namespace + name if self.shared else name

    def holds(self, name: str) -> bool:
        """Whether a topic or service of this full name belongs to this copy."""
        return not self.shared or name.startswith(f"{self.namespace}/")

    def __str__(self) -> str:
        return f"domain {self.domain}, namespace {self.namespace or '/'}"


@contextlib.contextmanager
def reserve_places(
    settings: StackSettings, run_namespace: str, map_folder: str = ""
) -> Iterator[list[Place]]:
    """Yield a place for each copy. No other run takes a domain that was chosen here."""
    copies, shared = range(settings.copies), settings.isolation == "namespace"
    pattern = settings.namespace or (f"{run_namespace}/stack{{copy}}" if shared else "")
    with contextlib.ExitStack() as locks:
        if settings.domain is None and settings.command and not shared:
            domains = [_free_domain(locks) for _ in copies]
        else:
            first = own_domain() if settings.domain is None else settings.domain
            domains = [first if shared else first + copy for copy in copies]
        yield [
            Place(i, domains[i], pattern.replace("{copy}", str(i)), shared, map_folder)
            for i in copies
        ]


def command_for(settings: StackSettings, place: Place, first_node: str | None = None) -> Command:
    """Return the command that starts the copy at `place`. `first_node` gets the first clock."""
    words = list(settings.command)
    if place.namespace and not any("{namespace}" in w or w == "{ros_args}" for w in words):
        words.append("{ros_args}")
    fields = {"python": sys.executable, "namespace": place.namespace or "/", "copy": place.copy}
    fields["map"] = place.map_folder

    def filled(text: str) -> str:
        for name, value in fields.items():  # other braces are the user's own
            text = text.replace(f"{{{name}}}", str(value))
        return text

    argv = []
    for word in words:
        is_ros = word == "{ros_args}"
        argv += _ros_arguments(settings, place, first_node) if is_ros else [filled(word)]
    environment = {name: text for name, text in os.environ.items() if name not in _NOT_INHERITED}
    environment |= {name: filled(text) for name, text in settings.environment.items()}
    environment["ROS_DOMAIN_ID"] = str(place.domain)
    if settings.folder and not Path(settings.folder).is_dir():
        raise InputError(f"stack.folder: {settings.folder} is not a folder.")
    return Command(argv, environment, settings.folder)


def clock_mark(settings: StackSettings, place: Place) -> Path | None:
    """Return the file that notes how far the clock of a stack that outlives this run has come."""
    if settings.command:
        return None
    cache = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache")
    return cache / "stlams_ros" / f"clock-{place.domain}{place.namespace.replace('/', '-')}"


def _ros_arguments(settings: StackSettings, place: Place, first_node: str | None) -> list[str]:
    arguments = ["--ros-args", "-p", "use_sim_time:=true"]
    if place.namespace:
        arguments += ["-r", f"__ns:={place.namespace}"]
    if first_node:  # the first rule that matches a name counts
        arguments += ["-r", f"{first_node}:/clock:={place.resolve(settings.topics.first_clock)}"]
    names = [*settings.topics.model_dump().values(), *settings.wait_for, *settings.record]
    names += [settings.reset_service, settings.engaged_topic]
    for name in names:
        if place.shared and name and name.startswith("/"):
            arguments += ["-r", f"{name}:={place.resolve(name)}"]
    return arguments


def own_domain() -> int:
    return int(os.environ.get("ROS_DOMAIN_ID") or 0)


def _free_domain(locks: contextlib.ExitStack) -> int:
    folder = Path(tempfile.gettempdir()) / f"stlams-stack-domains-{os.getuid()}"
    folder.mkdir(exist_ok=True)
    taken = _domains_in_use() | {own_domain()}
    for domain in _DOMAINS:
        if domain not in taken:
            lock = locks.enter_context((folder / str(domain)).open("a"))
            with contextlib.suppress(BlockingIOError):
                fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
                return domain
    raise RunError("No ROS domain is free for the stack. Use `stack.isolation: namespace`.")


def _domains_in_use() -> set[int]:
    """A DDS participant holds UDP ports that follow from its domain."""
    with contextlib.suppress(OSError):
        sockets = Path("/proc/net/udp").read_text().splitlines()[1:]
        ports = (int(line.split()[1].rpartition(":")[2], 16) for line in sockets)
        return {(port - _FIRST_PORT) // _PORTS_A_DOMAIN for port in ports}
    return set()
