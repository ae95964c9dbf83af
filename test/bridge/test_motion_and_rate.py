"""The vehicle between two steps, and reading a timer's rate. No stack runs here."""

import dataclasses

import numpy as np
import pytest
from scipy import signal
from support.bridge import scenario
from support.ros import needs_ros

from stlams_ros.config.parts import Parts
from stlams_ros.config.schema import Config
from stlams_ros.driving import columns as col
from stlams_ros.driving.simulator import Simulator
from stlams_ros.nodes.bridge.motion import Actuator, as_one_step, moved
from stlams_ros.nodes.bridge.observation import Vehicle, first_observation
from stlams_ros.nodes.bridge.timeline import ticks_in
from stlams_ros.sampling.noise import Noise


def parts_with(**stack):
    parts = Parts(Config(planner={"kind": "external"}, stack=stack))
    parts.scenario = scenario()
    return parts


@pytest.mark.parametrize("speed", [20.0, 0.2])
def test_the_mean_command_and_its_shift_end_where_a_finer_simulator_does(speed):
    parts, noise = parts_with(), Noise(0, [0], 0)
    vehicle, state = Vehicle.of(parts), parts.simulator.reset(1, noise)
    state["vehicles"][0, col.EGO, col.SPEED] = speed
    fine = Simulator(dataclasses.replace(scenario(), dt=0.02), parts.vehicle)
    ego = start = state["vehicles"][0, col.EGO].tolist()
    expected = state
    for action in [(-30.0, 0.3), (-8.0, 2.0), (0.0, 0.0), (3.0, -0.1), (6.0, -0.2)]:
        expected = fine.step(expected, 0, np.array([[*action, 0]]), noise)
        ego = moved(ego, action, 0.02, vehicle)
    mean, shift = as_one_step(start, ego, 0.1, vehicle)
    reached = parts.simulator.step(state, 0, np.array([[*mean, 0, *shift]]), noise)
    columns = [col.X, col.Y, col.YAW, col.SPEED, col.S, col.D]
    np.testing.assert_allclose(
        reached["vehicles"][0, 0, columns], expected["vehicles"][0, 0, columns], atol=1e-9
    )
    assert abs(shift[0]) > 1e-3


def test_the_actuator_is_a_dead_time_and_a_first_order_lag():
    vehicle, actuator = Vehicle.of(parts_with()), Actuator(delay=0.06, lag=0.25, tick=0.02)
    wanted = np.random.default_rng(0).uniform(-0.5, 0.5, (50, 2))
    actuator.start((0.0, 0.0))
    applied = [actuator.apply(tuple(action), vehicle) for action in wanted]
    for column in range(2):  # their integrals, by SciPy
        delayed = np.r_[np.zeros(3), wanted[:, column]][:51]
        _, gained, _ = signal.lsim(([1], [0.25, 1, 0]), delayed, np.arange(51) * 0.02, interp=False)
        np.testing.assert_allclose(0.02 * np.cumsum(applied, 0)[:, column], gained[1:], atol=1e-12)


def test_a_speed_is_reached_through_a_slow_actuator_without_overshoot():
    vehicle, actuator = Vehicle.of(parts_with()), Actuator(delay=0.25, lag=0.2, tick=0.1)
    ego, speeds = scenario().ego_start.tolist(), []
    target = ego[col.SPEED] - 1
    actuator.start((0.0, 0.0))
    for _ in range(40):
        wanted = (target - actuator.as_commanded(ego)[col.SPEED]) / 0.1
        ego = moved(ego, actuator.apply((wanted, 0.0), vehicle), 0.1, vehicle)
        speeds.append(ego[col.SPEED] - target)
    assert speeds[:2] == [1, 1]
    assert min(speeds) > -1e-9
    assert speeds[-1] == pytest.approx(0, abs=1e-6)


@pytest.mark.parametrize(("tick", "ticks"), [(0.02, 5), (0.03, 10), (1 / 30, 3), (0.5, 1)])
def test_a_tick_that_is_set_divides_the_step(tick, ticks):
    assert ticks_in(0.1, tick) == ticks


@needs_ros
@pytest.mark.parametrize(
    ("seconds", "left_out", "period", "stride"),
    [(0.02, (), 4, 4), (0.02, (3, 7, 8), 4, 4), (0.03, (), 6, 2), (1 / 30, (), 7, 1)],
)
def test_a_timers_rate_is_read_from_ticks_of_5_ms(seconds, left_out, period, stride):
    from stlams_ros.nodes.bridge.rate import period_of, stride_of

    fired = [np.ceil(round(i * seconds / 0.005, 6)) for i in range(14) if i not in left_out]
    heard = list(map(int, fired))
    assert (period_of(heard), stride_of(heard, 20)) == (period, stride)


def test_predictions_are_as_long_as_asked():
    paths = first_observation(parts_with(prediction_horizon=15)).paths
    assert paths.shape[1] == 30
    moving = scenario().recorded[0, 1:, col.SPEED] > 1
    assert (np.diff(paths[moving, :, 0]) > 0.5).all()  # also past the end of the map


@needs_ros
def test_the_transforms_and_the_box_locate_the_same_vehicle():
    pytest.importorskip("tf2_msgs", reason="tf2_msgs is not installed")
    from stlams_ros.nodes.bridge.copies import StackCopies
    from stlams_ros.nodes.bridge.inputs import Inputs, PlainObjects

    setting = StackCopies(parts_with(reference_point="rear_axle")).setting
    inputs, ego = Inputs(setting, PlainObjects(setting)), scenario().ego_start.copy()
    ego[col.YAW] = np.pi / 2
    inputs.set_ego(ego.tolist())
    inputs.set_time(3_000_000_020)
    [pose] = inputs.messages["tf"].transforms
    ahead = {
        t.child_frame_id: t.transform.translation.x for t in inputs.latched["tf_static"].transforms
    }
    assert (pose.header.frame_id, pose.child_frame_id) == ("map", "base_link")
    assert (pose.header.stamp.nanosec, pose.transform.rotation.z) == (20, pytest.approx(0.5**0.5))
    assert pose.transform.translation.y + ahead["ego_centre"] == pytest.approx(ego[col.Y])
    assert (ahead["ego_rear_axle"], ahead["ego_front_axle"]) == (0, pytest.approx(2.578))
    box = inputs.latched["ego_box"]
    assert (box.x, box.length) == (ahead["ego_centre"], ego[col.LENGTH])
