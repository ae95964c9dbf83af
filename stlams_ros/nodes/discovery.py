"""The environment that a process needs before it joins the ROS graph."""

from collections.abc import MutableMapping

_RANGE = "ROS_AUTOMATIC_DISCOVERY_RANGE"


def keep_discovery_local(environment: MutableMapping[str, str]) -> None:
    """Confine discovery to this machine, unless the user has chosen another range."""
    distribution = environment.get("ROS_DISTRO")
    chosen = environment.get(_RANGE)
    # Sourcing a distribution after Humble sets SUBNET by itself, which is not the user's word.
    if not chosen or (chosen == "SUBNET" and distribution not in (None, "humble")):
        environment[_RANGE] = "LOCALHOST"
    if distribution == "humble" and environment[_RANGE] == "LOCALHOST":
        environment["ROS_LOCALHOST_ONLY"] = "1"
