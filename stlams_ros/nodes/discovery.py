"""The environment that a process needs before it joins the ROS graph."""

import contextlib
import os
from collections.abc import Iterator, MutableMapping
from pathlib import Path

_RANGE = "ROS_AUTOMATIC_DISCOVERY_RANGE"
_PROFILE = "FASTDDS_DEFAULT_PROFILES_FILE"


def keep_discovery_local(environment: MutableMapping[str, str]) -> None:
    """Confine discovery to this machine, unless the user has chosen another range."""
    distribution = environment.get("ROS_DISTRO")
    chosen = environment.get(_RANGE)
    # Sourcing a distribution after Humble sets SUBNET by itself, which is not the user's word.
    if not chosen or (chosen == "SUBNET" and distribution not in (None, "humble")):
        environment[_RANGE] = "LOCALHOST"
    if distribution == "humble" and environment[_RANGE] == "LOCALHOST":
        environment["ROS_LOCALHOST_ONLY"] = "1"


@contextlib.contextmanager
def lockstep_profile() -> Iterator[None]:
    """Have Fast DDS 3 read our settings as the first node is made, unless the user has their own.

    The variable is removed again, so that it does not reach a stack under test.
    """
    ours = _PROFILE not in os.environ and "FASTRTPS_DEFAULT_PROFILES_FILE" not in os.environ
    if ours:
        os.environ[_PROFILE] = str(Path(__file__).with_name("fastdds.xml"))
    try:
        yield
    finally:
        if ours:
            del os.environ[_PROFILE]
