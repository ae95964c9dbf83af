"""The signals against shapely, and the rule library's names."""

import re

import numpy as np
import pytest
import shapely
from shapely import affinity
from support.scenarios import LANE_CHANGE

from stlams_ros.driving import columns as c
from stlams_ros.driving.rules import RuleSettings, RuleSignals, compile_rule, rule_names
from stlams_ros.driving.rules.library import built_in
from stlams_ros.driving.rules.signals import SIGNAL_NAMES
from stlams_ros.driving.scenario import load_scenario
from stlams_ros.errors import InputError
from stlams_ros.stl import BatchMonitor, signal_names

SETTINGS = RuleSettings()


@pytest.fixture(scope="module")
def scenario():
    return load_scenario(LANE_CHANGE)


@pytest.fixture(scope="module")
def worlds(scenario):
    """Boxes of any size and yaw near each other. On this road s = x and d = y - 1.75."""
    random = np.random.default_rng(0)
    world = np.ones((150, *scenario.recorded.shape[1:]))
    columns = [c.X, c.Y, c.YAW, c.LENGTH, c.WIDTH]
    world[..., columns] = random.uniform((50, -3, -3, 1, 1), (62, 7, 3, 9, 3), (150, 4, 5))
    world[..., [c.S, c.D, c.HEADING]] = world[..., [c.X, c.Y, c.YAW]] - [0, 1.75, 0]
    return world


def outline(vehicle):
    length, width = vehicle[c.LENGTH] / 2, vehicle[c.WIDTH] / 2
    box = affinity.rotate(
        shapely.box(-length, -width, length, width), vehicle[c.YAW], use_radians=True
    )
    return affinity.translate(box, vehicle[c.X], vehicle[c.Y])


def test_separation_is_the_signed_distance_of_the_boxes(scenario, worlds):
    found = RuleSignals(scenario, SETTINGS, ["separation(o)"])(worlds)["separation(o)"]
    assert 50 < (found < 0).sum() < 400
    for world, separations in zip(worlds, found, strict=True):
        ego = shapely.get_coordinates(outline(world[0]))
        for other, separation in zip(world[1:], separations, strict=True):
            # Boxes overlap if their Minkowski difference holds the origin.
            differences = ego[:, None] - shapely.get_coordinates(outline(other))
            hull, origin = (
                shapely.MultiPoint(differences.reshape(-1, 2)).convex_hull,
                shapely.Point(0, 0),
            )
            sign = -1 if hull.contains(origin) else 1
            assert separation == pytest.approx(sign * hull.exterior.distance(origin), abs=1e-9)


def test_the_extremes_are_those_of_the_turned_box(scenario, worlds):
    names = ["rear", "right", "front", "left", "on_access_ramp", "road_clearance"]
    found = RuleSignals(scenario, SETTINGS, names)(worlds)
    assert list(found) == names
    rear, right, front, left = np.array([outline(world[0]).bounds for world in worlds]).T
    on_ramp, on_road = np.minimum(-right, left + 3.5), np.minimum(7 - left, right + 3.5)
    expected = [rear, right - 1.75, front, left - 1.75, on_ramp, on_road]
    np.testing.assert_allclose(list(found.values()), expected, atol=1e-9)


def test_a_signal_is_the_same_alone_and_among_all(scenario, worlds):
    everything = RuleSignals(scenario, SETTINGS, SIGNAL_NAMES)(worlds)
    for name in SIGNAL_NAMES:
        alone = RuleSignals(scenario, SETTINGS, [name])(worlds[7:9])[name]
        np.testing.assert_array_equal(alone, everything[name][7:9])


@pytest.mark.parametrize("name", rule_names({}))
def test_an_absent_vehicle_changes_no_rule(name, scenario, worlds):
    formula = compile_rule(name, None, {}, SETTINGS).formula

    def robustness(world):
        monitor = BatchMonitor(formula, 0.1, members=world.shape[1] - 1)
        signals = RuleSignals(scenario, SETTINGS, signal_names(formula))(world)
        return monitor.update(monitor.reset(len(world)), 0, signals)[1].robustness

    absent = worlds.copy()
    absent[:, 3] = 0.0
    np.testing.assert_array_equal(robustness(absent), robustness(worlds[:, :3]))


def test_every_predicate_compiles():
    for name in built_in()["predicates"]:
        assert signal_names(compile_rule(None, f"forall o: {name}", {}, SETTINGS).formula)


def test_own_rules_build_on_predicates_parameters_and_each_other():
    own = {
        "near(o)": "gap(o) < 2 * reaction_time * speed",
        "two_gaps": "always (forall o: ahead_in_lane(o) -> not near(o))",
        "<b>both</b>": "two_gaps and traffic_flow",
    }
    assert rule_names(own)[-2:] == ["two_gaps", "<b>both</b>"]
    rule = compile_rule("<b>both</b>", None, own, SETTINGS)
    assert {"gap(o)", "speed", "free_speed"} <= set(signal_names(rule.formula))


@pytest.mark.parametrize(
    ("name", "spec", "own", "message"),
    [
        ("safe_distanse", None, {}, "Did you mean 'safe_distance'"),
        ("r_g1", None, {}, "Did you mean 'R_G1'"),
        (None, "always (sped < 30)", {}, "Did you mean 'speed'"),
        (None, "always (not brakes_abruply)", {}, "Did you mean 'brakes_abruptly'"),
        ("mine", None, {"mine": "always (speed <)"}, r"(?s)rule 'mine'.*\^"),
        ("R_G1", None, {"R_G1": "true"}, "built in"),
        ("loop", None, {"loop": "not loop"}, "loop"),
    ],
)
def test_a_mistake_is_explained(name, spec, own, message):
    with pytest.raises(InputError, match=message):
        compile_rule(name, spec, own, SETTINGS)


def test_the_docs_list_every_name():
    page = (LANE_CHANGE.parents[1] / "docs" / "rules.md").read_text()
    first_cells = " ".join(re.findall(r"(?m)^\|([^|]*)\|", page))
    listed = {name.removesuffix("(o)") for name in re.findall(r"`([^`]+)`", first_cells)}
    names = [*SIGNAL_NAMES, *RuleSettings.model_fields]
    names += [name for table in built_in().values() for name in table]
    assert listed == {name.removesuffix("(o)") for name in names}
