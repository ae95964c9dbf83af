"""The ALKS and NCAP scenarios play as they do in esmini."""

import json

import numpy as np
import pytest
from support.xosc import play

from stlams_ros.driving.rules.boxes import first_collision


@pytest.mark.parametrize("index", range(25))
def test_places_the_first_collision_and_the_end(shared_data, index):
    folder = shared_data / "openscenario"
    case = json.loads((folder / "esmini_traces.json").read_text())[index]
    played = play(folder / case["file"], parameters=case["parameters"])
    for name, rows in case["entities"].items():
        ours, theirs = played.entities[name][::5][: len(rows)], np.array(rows)
        assert np.hypot(ours.x - theirs[:, 0], ours.y - theirs[:, 1]).max() < 0.5, name
    assert played.end == pytest.approx(case["end"], abs=0.2)
    assert first_collision(played.worlds, 0.1) == pytest.approx(case["first_collision"], abs=0.2)
