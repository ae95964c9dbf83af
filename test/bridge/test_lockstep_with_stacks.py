"""Whatever a stack's habits, each step gets the answer to that step's inputs, or an error."""

import sys

import numpy as np
import pytest
from support.bridge import ODD_STACK, STEPS, checked, drive, expected_accelerations, running
from support.ros import needs_ros

from stlams_ros.errors import InputError, RunError

pytestmark = [needs_ros, pytest.mark.usefixtures("box")]
SIM_TIME = "{ros_args}"


@pytest.mark.parametrize(
    ("habits", "settings", "matched_by", "ignored"),
    [
        (["slow=0.12"], {}, "stamp", set()),
        (["on=odometry", "empty"], {"trigger": "odometry"}, "stamp", set()),
        (["on=pair", "kind=accel"], {"trigger": "all"}, "stamp", set()),
        (["on=both"], {}, "stamp", {"early"}),
        (["stale", "second_thoughts"], {}, "stamp", {"stale", "conflicting"}),
        (["stamp=zero", "double"], {}, "order", {"doubled"}),
        (["stamp=wall", "double"], {}, "order", {"doubled"}),
        (["kind=bare", "double"], {}, "order", {"doubled"}),
        (["chatter"], {}, "stamp", {"stale", "doubled"}),
        (["best_effort"], {"qos": {"reliability": "best_effort"}}, "stamp", set()),
        (["latched"], {"qos": {"durability": "transient_local"}}, "stamp", set()),
        (["timer=0.1", SIM_TIME], {"trigger": "clock"}, "stamp", set()),
        (["timer=0.1", "stamp=zero", SIM_TIME], {"trigger": "clock"}, "order", set()),
        (["timer=0.1", "no_parameters", SIM_TIME], {"trigger": "clock"}, "stamp", set()),
    ],
    ids=lambda value: "-".join(value) if isinstance(value, list) else "",
)
def test_each_step_gets_its_own_answer(habits, settings, matched_by, ignored):
    with running(*habits, **settings) as stacks:
        commands = drive(stacks.copies[0])
        findings = checked(stacks) if "slow=0.12" not in habits else None
    np.testing.assert_allclose(commands[:, 0], expected_accelerations(), atol=1e-9)
    np.testing.assert_allclose(commands[:, 1], 0.003)  # it has received the three lanes
    if findings:
        assert findings["mismatch"] is None
        assert findings["matched_by"] == matched_by
        assert set(findings["ignored"]) <= ignored | {"stale"}
        assert bool(findings["ignored"]) == bool(ignored) or "chatter" in habits


@pytest.mark.parametrize(("restore", "period"), [("replay", 0.3), ("snapshot", None)])
def test_the_answer_of_a_slow_timer_holds_until_the_next(restore, period):
    with running("timer=0.3", SIM_TIME, trigger="clock", period=period, restore=restore) as stacks:
        commands = drive(stacks.copies[0])
        assert checked(stacks)["mismatch"] is None
    np.testing.assert_allclose(commands[:, 0], expected_accelerations(every=3), atol=1e-9)


def test_a_path_is_followed_from_the_reference_point():
    with running("kind=path", reference_point="rear_axle") as stacks:
        commands = drive(stacks.copies[0])
    np.testing.assert_allclose(commands, [[-2, 0, 0]] * STEPS, atol=1e-6)


def test_a_nan_brakes_and_is_marked():
    with running("nan=3") as stacks:
        commands = drive(stacks.copies[0])
    assert commands[2].tolist() == [-4, 0, 1]
    assert commands[:, 2].sum() == 1


@pytest.mark.parametrize(
    ("habits", "settings", "error", "message"),
    [
        (["nan=3"], {"on_invalid": "stop"}, RunError, "step 2.*NaN"),
        (["nan=1", "stateless"], {}, RunError, "no usable answer"),
        (["dies=4"], {}, RunError, "step 3.*exited with status 7"),
        (["stamp=zero", "second_thoughts"], {}, RunError, "two different answers on /command"),
        (["stamp=zero", "chatter"], {}, RunError, "no stamp says which step"),
        (["kind=path", "frame=odom"], {}, InputError, "frame 'odom'"),
        (["kind=text"], {}, InputError, "publishes std_msgs/msg/String on /command"),
        (["latched"], {}, InputError, "QoS mismatch on /odometry.*durability"),
        ([], {"qos": {"reliability": "best_effort"}}, InputError, "QoS mismatch.*reliability"),
        (["best_effort"], {"qos": {"answer_reliability": "reliable"}}, InputError, "on /command"),
        ([], {"command": ["./no-such-planner"]}, InputError, "could not be started"),
    ],
    ids=lambda value: "-".join(value) if isinstance(value, list) else "",
)
def test_what_cannot_be_trusted_ends_the_run(habits, settings, error, message):
    with pytest.raises(error, match=message), running(*habits, **settings) as stacks:
        checked(stacks)


@pytest.mark.parametrize(
    ("habits", "settings", "message"),
    [
        (["silent"], {}, "no answer on /command.*Nothing came.*subscribes to /lanes, /objects"),
        (["timer=0.1", SIM_TIME], {}, "no answer on /command.*stack.trigger"),
        (["plan=2"], {"wait_for": ["plan"]}, "step 2.*no answer on /plan"),
    ],
)
def test_silence_names_the_topic_and_what_was_seen(habits, settings, message):
    with running(*habits, timeout=3, **settings) as stacks, pytest.raises(RunError, match=message):
        drive(stacks.copies[0])


def test_a_wrong_topic_name_shows_the_stacks_own(box):
    process = box.start(sys.executable, ODD_STACK, "topic=cmd_vel")
    try:
        with running(command=[], topics={"answer": "cmd_vel"}):
            pass  # now it is known to be up
        message = r"nothing publishes /command.*publishes /cmd_vel \(geometry_msgs/msg/TwistS"
        for seconds in (3, 30):  # on a busy machine, discovery may take longer than the first
            with pytest.raises(RunError) as caught, running(command=[], startup_timeout=seconds):
                pass
            if "No node with a topic" not in str(caught.value):
                break
        caught.match(message)
    finally:
        process.kill()
        process.communicate()
