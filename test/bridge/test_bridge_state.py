"""The clock, the snapshot and the settings, which need no ROS."""

import numpy as np
import pytest
from support.bridge import observations

from stlams_ros.config.file import load_config
from stlams_ros.config.schema import Config
from stlams_ros.config.stack import StackSettings
from stlams_ros.errors import InputError, RunError
from stlams_ros.nodes.bridge.memory import Held, Memory, Mismatch, RecordedStep, Saved
from stlams_ros.nodes.bridge.places import Place, command_for, reserve_places
from stlams_ros.nodes.bridge.timeline import Timeline


@pytest.mark.parametrize(("dt", "period"), [(0.1, None), (0.04, 0.1), (0.1, 0.3), (0.1, 1 / 3)])
def test_time_only_advances_and_timers_keep_their_phase(dt, period):
    timeline, latest, rng = Timeline(dt, period), 0, np.random.default_rng(0)
    timer = round((period or dt) * 1e9)
    for start in rng.integers(0, 40, 200).tolist():
        timeline.begin(start)
        for t in range(start - 1, start + rng.integers(0, 20)):
            now = timeline.advance_to(t)
            assert now > latest
            if t >= start:
                assert now - latest == round(dt * 1e9)
                assert timeline.is_due(t) == (now // timer > latest // timer)
            latest = now


@pytest.mark.parametrize("damage", [None, "soon", "stlams clock 2: 5", "9" * 30])
def test_the_next_run_on_a_running_stack_starts_later(tmp_path, damage):
    mark = tmp_path / "mark"
    if damage:
        mark.write_text(damage)
    times = []
    for _ in range(2):
        timeline = Timeline(0.1, None, mark)
        timeline.begin(0)
        times += [timeline.advance_to(-1), timeline.advance_to(50_000)]
    assert times == sorted(set(times))
    assert times[-1] < 2**31 * 10**9


def test_a_snapshot_keeps_everything():
    turns = [
        RecordedStep(observation, (-1.0 * t, 0.1, 0.0))
        for t, observation in enumerate(observations(3))
    ]
    held, saved = Held(2, np.array([[1.0, np.nan]])), Saved(2**60 + 1, [b"", b"\0ab\0"])
    back = Memory.from_bytes(Memory(3, turns, held, saved).to_bytes())
    np.testing.assert_equal((back.step, back.turns, back.held, back.saved), (3, turns, held, saved))
    assert Memory.from_bytes(Memory().to_bytes()) == Memory()


@pytest.mark.parametrize("change", [lambda data: data[:-3], lambda data: b"BRG\x02" + data[4:]])
def test_a_damaged_or_newer_snapshot_is_refused(change):
    with pytest.raises(RunError, match=r"damaged|newer"):
        Memory.from_bytes(change(Memory().to_bytes()))


def test_a_mismatch_has_the_first_step_and_the_largest_difference():
    recorded, repeated = [(0, 0, 0)] * 3, [(1e-9, 0, 0), (0.1, 0, 0), (-2, 0.5, 0)]
    assert Mismatch.between(recorded, repeated, [4, 5, 6], 1e-6) == (5, 2, 0.5)
    assert Mismatch.between(recorded, repeated, [4, 5, 6], 3) is None


def test_arguments_stay_text():
    words = ["run", "{x} $HOME; {copy}", "ns:={namespace}"]
    command = command_for(StackSettings(command=words), Place(1, 9, "/a", shared=True))
    assert command.argv == ["run", "{x} $HOME; 1", "ns:=/a"]
    assert command.env["ROS_DOMAIN_ID"] == "9"


def test_two_runs_never_share_a_domain():
    settings = StackSettings(command=["run"], copies=2)
    with reserve_places(settings, "/a") as first, reserve_places(settings, "/b") as second:
        assert len({place.domain for place in first + second}) == 4


def test_a_profile_yields_to_the_config_and_survives_the_wire(tmp_path):
    path = tmp_path / "stack.yaml"
    path.write_text("stack: {profile: autoware, command: [run, 3], topics: {answer: /cmd}}")
    config = load_config(path)
    assert (config.stack.topics.answer, config.stack.trigger) == ("/cmd", "clock")
    assert config.stack.topics.odometry == "/localization/kinematic_state"
    assert (config.stack.command, config.stack.folder) == (["run", "3"], str(tmp_path))
    assert Config.model_validate_json(config.model_dump_json()) == config


@pytest.mark.parametrize(
    ("section", "message"),
    [
        ("command: ros2 run a b", "stack.command: no shell"),
        ("command: [{python}, a.py]", "in quotes"),
        ("topics: {answer: cmd vel}", "stack.topics.answer: 'cmd vel' is no ROS name"),
        ("topics: {answer: objects}", "two topics"),
        ("reset: restart", "needs the `command`"),
        ("isolation: namespace", "give the `namespace`"),
        ("{isolation: namespace, namespace: /car, copies: 2}", "its own `namespace`"),
        ("{domain: 232, copies: 2}", "above 232"),
        ("reference_point: rear", "stack.reference_point: must be `centre` or `rear_axle`"),
        ("reference_point: 129", "not on the vehicle"),
        ("environment: {A=B: 1}", "no name for a variable"),
    ],
)
def test_bad_settings_name_their_place(tmp_path, section, message):
    path = tmp_path / "stack.yaml"
    path.write_text(f"stack:\n  {section}\n")
    with pytest.raises(InputError, match=rf"stack\.yaml, line \d.*{message}"):
        load_config(path)
