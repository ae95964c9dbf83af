"""Against the real definitions of Autoware's and Ackermann's messages, where they are installed."""

import importlib.util
import math
from pathlib import Path

import numpy as np
import pytest
from support.bridge import ODD_STACK, checked, drive, observations, running, scenario
from support.ros import needs_ros

from stlams_ros.config.stack import StackSettings
from stlams_ros.driving import columns as col
from stlams_ros.errors import InputError
from stlams_ros.nodes.bridge.observation import Vehicle

PACKAGES = [f"autoware_{part}_msgs" for part in ("control", "perception", "planning", "vehicle")]
INSTALLED = all(map(importlib.util.find_spec, [*PACKAGES, "ackermann_msgs"]))
needs_foreign = pytest.mark.skipif(
    not INSTALLED, reason="autoware_msgs and ackermann_msgs are not installed"
)
pytestmark = [needs_ros, pytest.mark.usefixtures("box")]
COMMAND = ["{python}", str(Path(ODD_STACK).with_name("foreign_stack.py")), "{ros_args}"]
CONTROL = {"topics": {"answer": "/control/command/control_cmd"}}


@needs_foreign
@pytest.mark.parametrize(
    "settings",
    [
        {},
        {**CONTROL, "wait_for": ["/planning/trajectory"], "isolation": "namespace"},
        {**CONTROL, "objects": "detections"},
        {"topics": {"answer": "/drive"}},
    ],
    ids=["trajectory", "control", "detections", "ackermann"],
)
def test_the_profile_speaks_to_a_node_with_autowares_interface(settings):
    shown = observations()
    for observation in shown:
        observation.vehicles[col.EGO, col.ACCELERATION] = 0.5
    settings = {"restore": "stateless", **settings} if settings else {}  # restarts are slow
    with running(command=COMMAND, profile="autoware", **settings) as stacks:
        commands = drive(stacks.copies[0], shown)
        assert checked(stacks)["mismatch"] is None
    gaps = 40 + 5 * np.arange(len(shown)) + 2.578 / 2  # from the rear axle
    np.testing.assert_allclose(commands[:, 0], 0.5 - 0.1 * gaps, atol=1e-4)
    np.testing.assert_allclose(commands[:, 1:], 0, atol=1e-9)


@needs_foreign
def test_predicted_objects_survive_serialization():
    from rclpy.serialization import deserialize_message, serialize_message

    from stlams_ros.nodes.bridge.autoware import PredictedObjects
    from stlams_ros.nodes.bridge.inputs import Setting

    vehicle = Vehicle(0.1, 2.5, 11.5, 0.0, 0.4, 30.0)
    fleet = (1, 2, 300), ("car", "car", "truck")
    road, start = scenario().road, scenario().ego_start
    writer = PredictedObjects(Setting(StackSettings(), vehicle, road, *fleet, start))
    vehicles = np.zeros((3, col.VEHICLE_WIDTH))
    vehicles[2, [col.PRESENT, col.X, col.SPEED, col.LENGTH, col.WIDTH]] = 1, 5, 9, 12, 2.5
    writer.write(vehicles.tolist(), np.array([[[0, 0]], [[8.0, 3.0]]]))
    [truck] = deserialize_message(serialize_message(writer.message), type(writer.message)).objects
    [path] = truck.kinematics.predicted_paths
    assert int.from_bytes(bytes(truck.object_id.uuid), "big") == 300
    assert truck.classification[0].label == truck.classification[0].TRUCK
    assert (truck.shape.dimensions.x, truck.shape.dimensions.y) == (12, 2.5)
    assert truck.kinematics.initial_twist_with_covariance.twist.linear.x == 9
    assert [(pose.position.x, pose.position.y) for pose in path.path] == [(5, 0), (8, 3)]
    assert path.path[1].orientation.z == pytest.approx(math.sin(math.pi / 8))
    assert path.time_step.nanosec == 500_000_000


@pytest.mark.skipif(INSTALLED, reason="autoware_msgs is installed")
def test_the_profile_names_the_missing_package():
    with pytest.raises(InputError, match="holds autoware_"), running(profile="autoware"):
        pass
