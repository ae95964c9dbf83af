"""A planner and a controller on timers drive as their laws do without ROS."""

import numpy as np
import pytest
from support import braking_laws as laws
from support.bridge import TIMER_STACK, closed_loop, running, standing_car
from support.ros import needs_ros

from stlams_ros.driving import columns as col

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
    with timer_stack("apart", restore="replay", reset="restart") as stacks:
        [copy] = stacks.copies
        worlds = closed_loop(copy, stacks.parts)
        counts = dict(copy.ticker.counts)
    assert (stacks.pace.ticks, stacks.pace.periods) == (5, {0: 1})
    assert counts == {"stack_warm_up_steps": 5}
    np.testing.assert_allclose(gaps(worlds), laws.gaps_without_ros(), atol=1e-9)
    assert 2.9 < gaps(worlds)[-1] < 3.5
