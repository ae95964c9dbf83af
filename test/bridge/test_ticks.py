"""A planner and a controller on timers drive as their laws do without ROS."""

import numpy as np
import pytest
from support import braking_laws as laws
from support.bridge import (
    TIMER_STACK,
    checked,
    closed_loop,
    drive,
    expected_accelerations,
    running,
    standing_car,
)
from support.ros import needs_ros

from stlams_ros.driving import columns as col
from stlams_ros.errors import RunError
from stlams_ros.nodes.bridge.memory import Memory

pytestmark = [needs_ros, pytest.mark.usefixtures("box")]


@pytest.fixture
def timer_stack(tmp_path):
    def start(*habits, **settings):
        command = ["{python}", TIMER_STACK, *habits, "{ros_args}"]
        settings = {"trigger": "clock", "restore": "snapshot", "timeout": 10, **settings}
        return running(keys=standing_car(tmp_path), command=command, **settings)

    return start


def gaps(worlds):
    return worlds[:, 1, col.X] - worlds[:, col.EGO, col.X] - 4


def test_the_drive_is_that_of_the_laws_without_ros(timer_stack):
    with timer_stack("apart", "late=1", restore="replay", reset="restart") as stacks:
        [copy] = stacks.copies
        worlds = closed_loop(copy, stacks.parts)
        counts = dict(copy.ticker.counts)
    assert (stacks.pace.ticks, stacks.pace.periods) == (5, {0: 1})
    assert counts == {"stack_warm_up_steps": 5}
    np.testing.assert_allclose(gaps(worlds), laws.gaps_without_ros(), atol=1e-9)
    assert 2.9 < gaps(worlds)[-1] < 3.5


def findings_of(stacks, steps=None):
    from stlams_ros.nodes.bridge.check import check_stack

    closed_loop(stacks.copies[0], stacks.parts, steps)
    return check_stack(stacks)[0]


def test_a_clone_keeps_the_timers_phase_the_actuator_and_a_held_command(timer_stack):
    habits = "period=0.03", "skips=7", "engages=9"
    settings = {"engaged_topic": "engaged", "actuator_delay": 0.045, "actuator_lag": 0.1}
    with timer_stack(*habits, **settings) as stacks:
        [copy] = stacks.copies
        closed_loop(copy, stacks.parts, steps=10)
        turns, counts = list(copy.turns), dict(copy.ticker.counts)
        memories = [Memory.from_bytes(copy.memory(step).to_bytes()) for step in (5, 6, 7)]
        for memory in memories:
            copy.restore(memory)
            assert copy.repeat(turns[memory.step :]) is None
    assert (stacks.pace.ticks, stacks.pace.periods) == (10, {0: 3})
    assert counts["stack_commands_held"] in (4, 5)  # a seventh of 33 or 34
    assert turns[0].command[0] == 0  # no command to stop has reached the vehicle
    assert turns[-1].command[0] < -2


@pytest.mark.parametrize(
    ("habit", "settings", "message"),
    [
        ("engages=99999", {"engaged_topic": "engaged"}, "never got engaged.* /engaged"),
        ("engages=99999", {}, "never moves"),
        ("quits=4", {"max_silence": 0.2}, "At step [56].*no answer on /command"),
        ("quits=6", {}, "After step 7.*no answer on /command"),
        ("floods=4", {}, "/command"),
    ],
)
def test_a_stack_that_does_not_drive_is_named(timer_stack, habit, settings, message):
    def run():
        with timer_stack(habit, "period=0.1", timeout=3, period=0.1, **settings) as stacks:
            closed_loop(stacks.copies[0], stacks.parts, steps=8)
            stacks.copies[0].end_rollout()
            findings_of(stacks, steps=8)

    with pytest.raises(RunError, match=message):
        run()


def test_a_stack_that_ignores_a_car_in_its_way_is_warned_of(timer_stack):
    with timer_stack("blind", "period=0.1", period=0.1) as stacks:
        findings = findings_of(stacks, steps=4)
    assert findings["metres_driven"] == pytest.approx(3)
    assert "did not change when a standing car" in findings["warnings"][0]


def test_a_stack_that_answers_to_objects_may_wake_late_and_skip():
    with running("wakes=2", "skips=5", "kind=accel", timeout=3) as stacks:
        commands = drive(stacks.copies[0])[:, 0]
        findings = checked(stacks)
    assert commands[2] == commands[1] != commands[3]
    assert (findings["warm_up"], findings["held_commands"]) == (pytest.approx(0.2), 1)
    assert (findings["mismatch"], findings["warnings"]) == (None, [])


def test_an_answer_from_a_thread_is_awaited_and_one_that_comes_too_late_is_counted():
    with running("thread=0.15", "after=4", timeout=30) as stacks:
        [copy] = stacks.copies
        np.testing.assert_allclose(drive(copy)[:, 0], expected_accelerations())
        assert not copy.take_ignored()
        stacks.pace.skips, stacks.pace.lag = True, 0.0  # as after a silence of a prompt stack
        drive(copy)
        copy.exchange.unasked(0.3)
        assert copy.take_ignored()["late"] >= 1
        np.testing.assert_allclose(drive(copy)[:, 0], expected_accelerations())
