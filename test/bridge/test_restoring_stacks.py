"""A restored stack goes on exactly as the original did, or the difference is reported."""

import sys

import numpy as np
import pytest
from support import xosc as x
from support.bridge import ODD_STACK, checked, drive, expected_accelerations, observations, running
from support.ros import needs_ros

from stlams_ros.errors import InputError, RunError
from stlams_ros.nodes.bridge.memory import Memory
from stlams_ros.nodes.bridge.observation import Observation

pytestmark = [needs_ros, pytest.mark.usefixtures("box")]


@pytest.mark.parametrize(
    ("habits", "settings", "replayed"),
    [
        (["twin"], {"restore": "snapshot"}, 0),
        (["timer=0.1"], {"restore": "snapshot", "trigger": "clock", "isolation": "namespace"}, 0),
        ([], {"restore": "replay", "isolation": "namespace"}, 5),
        (["refuses"], {"restore": "replay", "reset": "restart"}, 5),
        (["stateless"], {"restore": "stateless"}, 1),
    ],
)
def test_a_rollout_goes_on_in_another_copy(habits, settings, replayed):
    with running(*habits, copies=2, **settings) as stacks:
        original = stacks.each(drive, stacks.copies)
        memory = Memory.from_bytes(stacks.copies[0].memory(5).to_bytes())
        assert stacks.copies[1].restore(memory) is None
        rest = [stacks.copies[1].drive(observation) for observation in observations()[5:]]
    assert len(memory.turns) == replayed
    assert np.array_equal(original[0], original[1])
    assert np.array_equal(rest, original[0][5:])


def test_a_noisy_replay_reports_the_step_and_the_size():
    with running("noise=0.5") as stacks:
        [copy] = stacks.copies
        recorded = drive(copy)
        mismatch = copy.restore(copy.memory(6))
        assert [turn.command for turn in copy.turns] == list(map(tuple, recorded[:6]))
        assert checked(stacks)["mismatch"] is not None
    assert mismatch.step == 0
    assert 1e-6 < mismatch.acceleration <= 0.5
    assert mismatch.yaw_rate == 0


def test_a_true_claim_of_statelessness_passes():
    with running("stateless", restore="stateless") as stacks:
        assert checked(stacks)["mismatch"] is None


@pytest.mark.parametrize(
    ("habits", "restore", "error", "message"),
    [
        ([], "stateless", InputError, "`stateless`, but the stack remembers.*step 0"),
        (["ignores_shift"], "snapshot", InputError, "leaves something out.*step 2"),
        (["refuses"], "snapshot", RunError, r"load_state service failed: KeyError\('total'\)"),
        (["refuses"], "replay", RunError, "/reset service failed: not now"),
    ],
)
def test_a_restore_that_cannot_work_is_refused(habits, restore, error, message):
    with pytest.raises(error, match=message), running(*habits, restore=restore) as stacks:
        checked(stacks)


def test_a_running_stack_serves_two_runs_and_its_end_is_noticed(box):
    process = box.start(
        sys.executable, ODD_STACK, "timer=0.1", "--ros-args", "-p", "use_sim_time:=true"
    )
    settings = {"command": [], "restore": "snapshot", "trigger": "clock"}
    try:
        with running(**settings) as stacks:
            first, first_epoch = drive(stacks.copies[0]), stacks.copies[0].timeline.epoch
        with running(**settings) as stacks:
            second = drive(stacks.copies[0])
            assert stacks.copies[0].timeline.epoch > first_epoch
            process.terminate()
            process.wait(60)
            with pytest.raises(RunError, match="has left"):
                drive(stacks.copies[0])
    finally:
        process.kill()
        process.communicate()
    np.testing.assert_allclose([first[:, 0], second[:, 0]], [expected_accelerations()] * 2)


def test_each_rollout_shows_the_stack_its_own_road_speed_and_types(tmp_path):
    x.write_road(tmp_path / "north.xodr", x.road(start=(0, 350, 0)))
    x.write_road(tmp_path / "road.xodr", x.road(start=(0, 50, 0)))
    entries = x.car(name="car"), x.car(name="truck", length=12, category="truck")
    (tmp_path / "cars.xosc").write_text(x.document(x.el("Catalog", *entries, name="cars")))
    path = x.write_scenario(
        tmp_path,
        parameters=[
            x.parameter("Road", "", "string"),
            x.parameter("Model", "", "string"),
            x.parameter("V", 0),
        ],
        head=x.el("CatalogLocations/VehicleCatalog/Directory", path="."),
        road_file="$Road",
        entities={
            "Ego": x.car(),
            "Other": x.el("CatalogReference", catalogName="cars", entryName="$Model"),
        },
        init={"Ego": [x.teleport(x.at(10)), x.speed("$V")]},
    )
    choices = {"Road": ["road.xodr", "north.xodr"], "Model": ["car", "truck"], "V": [10, 20]}
    keys = {"scenario": str(path), "parameters": {k: {"choice": v} for k, v in choices.items()}}
    story = x.parts_of(path, parameters=keys["parameters"]).story
    state, memories, expected = story.reset(12, x.Noise(0, range(12), 0)), [], []
    shown = [Observation(world, np.ones((1, 4, 2))) for world in state["vehicles"]]
    with running("tells_route", "kind=accel", keys=keys, restore="snapshot") as stacks:
        [copy] = stacks.copies
        for row in range(12):
            drawn = story.parameters(state, row)
            expected.append(
                300 * (drawn["Road"] == "north.xodr")
                + drawn["V"]
                + (drawn["Model"] == "truck") / 1e3
            )
            assert drive(copy, [shown[row]])[0, 0] == pytest.approx(expected[-1])
            memories.append(Memory.from_bytes(copy.memory(1).to_bytes()))
        # A clone keeps its set speed, though the ego has slowed down.
        state["vehicles"][:, 0, 4] = 3.0
        for memory, observation, answer in zip(memories, shown, expected, strict=True):
            copy.restore(memory)
            assert copy.drive(observation)[0] == pytest.approx(answer)
    assert len(set(expected)) > 4
