"""The map and the route on their way to a stack."""

from pathlib import Path

import numpy as np
import pytest
from support import xosc
from support.bridge import ODD_STACK, drive, running
from support.ros import needs_ros

from stlams_ros.cli.main import main
from stlams_ros.driving import columns as col
from stlams_ros.nodes.bridge.memory import Memory
from stlams_ros.nodes.bridge.observation import Observation


def at(scenario, x, y):
    """The scenario's start, with the ego moved along its straight road."""
    vehicles = scenario.recorded[0].copy()
    ego = vehicles[col.EGO]
    ego[[col.S, col.D]] += x - ego[col.X], y - ego[col.Y]
    ego[[col.X, col.Y]] = x, y
    return Observation(vehicles, np.ones((len(vehicles) - 1, 4, 2)))


@needs_ros
def test_a_rollout_keeps_the_route_from_its_own_start_when_it_is_restored(box, tmp_path):
    with running(
        command=["{python}", str(Path(ODD_STACK).with_name("route_stack.py")), "{map}"],
        keys={"scenario": str(xosc.write_scenario(tmp_path, stop=1))},
        topics={"route": "route", "goal": "goal"},
        restore="snapshot",
    ) as stacks:
        [copy], scenario = stacks.copies, stacks.parts.scenario
        changing_lane = [at(scenario, 20, -5.25), at(scenario, 30, -1.75), at(scenario, 40, -1.75)]
        first = drive(copy, changing_lane)[:, 0]
        memory = Memory.from_bytes(copy.memory(2).to_bytes())
        second = drive(copy, [at(scenario, 50, -8.75)])[:, 0]
        copy.restore(memory)
        restored = copy.drive(changing_lane[2])[0]
        folder = Path(copy.place.map_folder)
    assert [*first, restored] == pytest.approx([(20 - 5.25) / 100] * 4)
    assert second == pytest.approx([(50 - 8.75) / 100])
    assert not folder.exists()


def test_the_map_is_written_for_a_stack_that_is_started_by_hand(tmp_path, capsys):
    assert main(["stack-check", "--map", str(tmp_path / "new" / "map")]) == 0
    assert 'v="lanelet"' in Path(capsys.readouterr().out.strip()).read_text()
    (tmp_path / "file").touch()
    assert main(["stack-check", "--map", str(tmp_path / "file")]) == 2
    assert "cannot write the map" in capsys.readouterr().err
