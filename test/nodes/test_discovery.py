import pytest

from stlams_ros.nodes.discovery import keep_discovery_local

RANGE = "ROS_AUTOMATIC_DISCOVERY_RANGE"


@pytest.mark.parametrize(
    ("given", "changed"),
    [
        ({}, {RANGE: "LOCALHOST"}),
        ({RANGE: "SUBNET"}, {}),
        ({"ROS_DISTRO": "jazzy", RANGE: "SUBNET"}, {RANGE: "LOCALHOST"}),
        ({"ROS_DISTRO": "jazzy", RANGE: "SYSTEM_DEFAULT"}, {}),
        (
            {"ROS_DISTRO": "humble", "ROS_LOCALHOST_ONLY": "0"},
            {RANGE: "LOCALHOST", "ROS_LOCALHOST_ONLY": "1"},
        ),
        ({"ROS_DISTRO": "humble", "ROS_LOCALHOST_ONLY": "0", RANGE: "SUBNET"}, {}),
    ],
)
def test_discovery_stays_local_unless_the_user_chose_otherwise(given, changed):
    environment = dict(given)
    keep_discovery_local(environment)
    assert environment == {**given, **changed}
