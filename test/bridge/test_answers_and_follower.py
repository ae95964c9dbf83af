"""What each kind of answer makes the vehicle do, checked on paper or in the real simulator."""

import math

import numpy as np
import pytest
from support.bridge import scenario

from stlams_ros.driving import columns as col
from stlams_ros.driving.road import to_map
from stlams_ros.driving.simulator import Simulator, SimulatorSettings
from stlams_ros.nodes.bridge.answers import ANSWER_TYPES
from stlams_ros.nodes.bridge.follower import UselessAnswer, follow, speeds_from_times
from stlams_ros.nodes.bridge.observation import Vehicle, paths_on_map
from stlams_ros.sampling.noise import Noise

VEHICLE = Vehicle(
    dt=0.1, wheelbase=2.578, max_acceleration=11.5, reference=0.0, look_ahead=0.4, cruise=30.0
)
ACKERMANN = "ackermann_msgs/msg/AckermannDriveStamped"


def ego(speed=10.0, acceleration=0.0, yaw_rate=0.0):
    row = [0.0] * col.VEHICLE_WIDTH
    row[col.SPEED], row[col.ACCELERATION], row[col.YAW_RATE] = speed, acceleration, yaw_rate
    return row


@pytest.mark.parametrize(
    ("kind", "values", "state", "action"),
    [
        ("geometry_msgs/msg/TwistStamped", [9.5, 0.2], ego(), (-5, 0.2)),
        ("geometry_msgs/msg/AccelStamped", [-1, 0.5], ego(yaw_rate=0.1), (-1, 0.15)),
        (ACKERMANN, [0, 2, 0, 0, 0], ego(), (-2, 0)),  # a magnitude, also for braking
        (ACKERMANN, [10.1, 2, 0, 0, 0], ego(), (1, 0)),  # no overshoot
        (ACKERMANN, [0, 0, 0, 0, 0], ego(), (-100, 0)),  # as fast as possible
        (ACKERMANN, [0, 5, 10, 0, 0], ego(acceleration=1), (0, 0)),
        (ACKERMANN, [10, 0, 0, 0.1, 0], ego(), (0, 10 * math.tan(0.1) / 2.578)),
        (ACKERMANN, [10, 0, 0, -0.5, 0.2], ego(), (0, -10 * math.tan(0.02) / 2.578)),
        ("autoware_control_msgs/msg/Control", [1, -3, 0], ego(), (-3, 0)),
        ("autoware_control_msgs/msg/Control", [0, 10.2, 0], ego(), (2, 0)),
    ],
)
def test_commands(kind, values, state, action):
    assert ANSWER_TYPES[kind].action(np.array(values, float), 0, state, VEHICLE) == pytest.approx(
        action
    )


@pytest.mark.parametrize(
    ("points", "age"),
    [
        (np.empty((0, 4)), 0),
        ([[0, 0, 0, 5]], 0),
        ([[0, 0, 0, 5], [1, math.nan, 1, 5]], 0),
        ([[0, 0, 0, 5], [1e300, 0, 1, 5]], 0),
        ([[0, 0, 0, 5], [1, 0, 0.2, 5]], 0.2),
    ],
)
def test_useless_trajectories(points, age):
    with pytest.raises(UselessAnswer):
        ANSWER_TYPES["nav_msgs/msg/Path"].action(np.array(points, float), age, ego(), VEHICLE)


def test_a_trajectory_that_stands_still_stops_the_vehicle():
    points = np.array([[0, 0, t, 0] for t in (0.0, 1.0, 2.0)])
    assert follow(points, 0, ego(speed=0.5), VEHICLE) == (-5, 0)


def driven(points, vehicle):
    """Return the ego's rows while it follows one trajectory for four seconds."""
    simulator = Simulator(scenario(), SimulatorSettings())
    noise = Noise(0, np.zeros(1, np.uint64), 0)
    state, rows = simulator.reset(1, noise), []
    for t in range(40):
        commands = np.zeros((1, col.COMMAND_WIDTH))
        commands[0, :2] = follow(points, 0.1 * t, state["vehicles"][0, 0].tolist(), vehicle)
        state = simulator.step(state, t, commands, noise)
        rows.append(state["vehicles"][0, 0].tolist())
    return rows


@pytest.mark.parametrize("reference", [-1.289, 0.0, 2.0])
def test_a_timed_lane_change_is_followed_by_the_reference_point(reference):
    vehicle = VEHICLE._replace(reference=reference)
    x, y = vehicle.position(scenario().ego_start.tolist())
    t = np.arange(51) / 10
    swerve = 1.75 * (1 - np.cos(np.pi * np.minimum(t / 4, 1)))
    points = np.c_[x + scenario().ego_start[col.SPEED] * t - t**2, y + swerve, t, t]
    points[:, 3] = speeds_from_times(points)
    errors = np.array([vehicle.position(row) for row in driven(points, vehicle)]) - points[1:41, :2]
    assert np.abs(errors).max() < 0.1


def test_a_trajectory_without_times_is_followed_by_position():
    x, y, speed = scenario().ego_start[[col.X, col.Y, col.SPEED]]
    s = np.arange(-5, 60, 0.5)
    speeds = speed * np.sqrt(np.clip(1 - s / 30, 0, None))  # steady braking to a stop line
    last = driven(np.c_[x + s, np.full_like(s, y), 0 * s, speeds], VEHICLE)[-1]
    assert last[col.SPEED] < 0.01
    assert last[col.X] == pytest.approx(x + 30, abs=0.3)


def test_predictions_land_where_the_road_puts_them():
    road = scenario().road
    s = np.arange(len(road.x)) * road.ds / 200
    bend = road._replace(x=200 * np.sin(s), y=200 - 200 * np.cos(s), yaw=s)
    predictions = np.c_[np.linspace(10, 50, 21), np.linspace(-2, 3, 21)]
    expected = [to_map(bend, s, d)[:2] for s, d in predictions[5::5]]
    np.testing.assert_allclose(paths_on_map(bend, predictions, 0.1), expected, atol=0.02)
