"""A drive in which nothing can happen is refused, or warned of."""

import pytest
from support.scenarios import car, lanelet, lanes, parked, recording, saved

from stlams_ros.config.file import Override, load_config
from stlams_ros.config.parts import Parts
from stlams_ros.driving.scenario import load_scenario
from stlams_ros.errors import InputError

EGO = car(10, 10, 0, 25, steps=100)


@pytest.mark.parametrize("steps", [None, 100])
@pytest.mark.parametrize("recorded", [0, 1, 5])
@pytest.mark.parametrize("elsewhere", [[], [car(12, 390, 30, -20, steps=100)]])
def test_traffic_of_first_states_alone_is_refused(elsewhere, recorded, steps, tmp_path):
    road = [*lanes(), lanelet(3, [(400, 30), (0, 30)])]
    tracks = [car(11, 60, 0, 5, steps=recorded), parked(13, 300, 3.5), *elsewhere]
    with pytest.raises(InputError, match="only its first states"):
        load_scenario(saved(recording(tracks, road, EGO), tmp_path), steps=steps)


@pytest.mark.parametrize(
    ("start", "ego", "cause"),
    [
        (car(10, 10, 0, 25, steps=2), None, "0.2 s .* the goal's time"),
        (car(10, 10, 0, 25, steps=100, first_step=26), None, "0.4 s .* the recorded traffic"),
        (None, 12, "0.1 s .* the recording of vehicle 12"),
    ],
)
def test_a_trivial_time_is_simulated_only_if_asked_for(start, ego, cause, tmp_path):
    tracks = [car(11, 60, 0, 20, steps=30), car(12, 20, 3.5, 20, steps=1)]
    path = saved(recording(tracks, ego=start), tmp_path)
    with pytest.raises(InputError, match=f"{cause}.*simulator.steps"):
        load_scenario(path, ego)
    assert load_scenario(path, ego, steps=2).steps == 2


def test_an_early_end_and_a_vanishing_vehicle_are_warned_of(tmp_path):
    tracks = [car(11, 60, 0, 5, steps=1), car(12, 200, 3.5, 20, steps=30), car(13, 2, 3.5, 0, 20)]
    cut, gone = load_scenario(saved(recording(tracks, ego=EGO), tmp_path)).notes
    assert "first 30 of the goal's 100 steps" in cut
    assert gone.endswith("recording ends: 11.")


@pytest.mark.parametrize(
    ("spec", "warning"),
    [
        ("speed < 30", "first step alone"),
        ("always[20,30] (speed < 30)", "looks 30 s ahead"),
        ("no_collision", "the ego's road has none"),
        ("R_G3", "No sign sets"),
        ("always (speed > 30 -> eventually[0,20] (speed < 30))", None),
    ],
)
def test_a_rule_with_nothing_to_judge_is_warned_of(spec, warning, tmp_path):
    values = {"scenario": str(saved(recording([], ego=EGO), tmp_path)), "spec": spec}
    values["perception.model"] = "perfect"
    config = load_config(None, [Override(key, value, "") for key, value in values.items()])
    found = Parts(config).input_warnings()
    assert [warning in one for one in found] == ([True] if warning else [])
