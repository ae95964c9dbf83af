import numpy as np
import pytest
from support import xosc as x
from support.drives import drive

from stlams_ros.driving import columns as c

ALONE = {"Ego": x.car()}
WALKER = {"Ego": x.car(), "Other": x.pedestrian()}


def drives(path, n=1, **keys):
    keys = {"planner__kind": "builtin", "rule": "no_collision"} | keys
    return drive(x.parts_of(path, **keys), range(n))


@pytest.mark.parametrize("kind", ["builtin", "acc"])
def test_each_rollout_keeps_the_speed_and_lane_of_its_handover(tmp_path, kind):
    story = x.story(
        "Ego",
        x.event("Faster", x.speed("$Speed"), x.after(0.5)),
        x.event("Over", x.activate(), x.after(1)),
    )
    path = x.write_scenario(
        tmp_path,
        story,
        init={"Ego": [x.teleport(x.at(10, "$Lane", offset=0.5)), x.speed(3)]},
        entities=ALONE,
        parameters=[x.parameter("Speed", 20), x.parameter("Lane", -2, "int")],
    )
    varied = {"Speed": {"uniform": [1.4, 30]}, "Lane": {"choice": {-1: 0.5, -3: 0.5}}}
    ego = drives(path, 8, planner__kind=kind, parameters=varied).worlds[:, :, c.EGO]
    assert np.ptp(ego[:, 10, c.SPEED]) > 10
    assert np.ptp(ego[:, 0, c.Y]) == pytest.approx(7)
    np.testing.assert_allclose(ego[:, -1, c.SPEED], ego[:, 10, c.SPEED], atol=0.05)
    np.testing.assert_allclose(ego[:, -1, c.Y], ego[:, 0, c.Y] - 0.5, atol=0.05)


@pytest.mark.parametrize("kind", ["builtin", "acc"])
@pytest.mark.parametrize(("start", "asked", "end"), [(0, None, 30), (20, 12.0, 12)])
def test_at_rest_or_if_asked_it_takes_another_speed(tmp_path, kind, start, asked, end):
    init = {"Ego": [x.teleport(x.at(10)), x.speed(start)]}
    path = x.write_scenario(tmp_path, init=init, entities=ALONE, stop=25)
    worlds = drives(path, planner__kind=kind, planner__reference_speed=asked).worlds
    assert worlds[0, -1, c.EGO, c.SPEED] == pytest.approx(end, abs=0.1)


@pytest.mark.parametrize("lane_changes", [True, False])
def test_it_passes_a_standing_pedestrian_or_stops_in_its_lane(tmp_path, lane_changes):
    init = {"Other": [x.teleport(x.at(100))]}
    path = x.write_scenario(tmp_path, init=init, entities=WALKER)
    result = drives(path, planner__lane_changes=lane_changes)
    ego = result.worlds[0, :, c.EGO]
    assert result.clearance[0] > 1
    assert (ego[-1, c.X] > 180) == lane_changes
    assert np.abs(ego[:, c.Y] + 5.25).max() < (4.3 if lane_changes else 0.8)


def test_in_its_lane_it_yields_to_a_crossing_pedestrian_and_drives_on(tmp_path):
    ends = [x.el("Position/WorldPosition", x=93, y=y) for y in (-10.85, 17.15)]
    line = [x.el("Vertex", end, time=t) for t, end in zip((0, 20), ends, strict=True)]
    walk = x.el(
        "PrivateAction/RoutingAction/FollowTrajectoryAction",
        x.el("TrajectoryRef/Trajectory", x.el("Shape/Polyline", *line), name="t", closed=False),
        x.el("TimeReference/Timing", domainAbsoluteRelative="relative", scale=1, offset=0),
        x.el("TrajectoryFollowingMode", followingMode="position"),
    )
    story = x.story("Other", x.event("Walk", walk, x.after(0)))
    init = {"Other": [x.teleport(x.at(93, offset=-5.6))]}
    path = x.write_scenario(tmp_path, story, init=init, entities=WALKER, stop=20)
    assert drives(path, planner__kind="scripted", simulator__steps=50).clearance[0] < 0
    result = drives(path, planner__lane_changes=False)
    assert result.clearance[0] > 0.5
    assert result.worlds[0, -1, c.EGO, c.SPEED] > 19


def test_it_stops_for_a_bus_that_stands_across_its_lane(tmp_path):
    across = x.el("Orientation", type="absolute", h=np.pi / 2)
    init = {"Other": [x.teleport(x.at(100, -2, across, offset=-6))]}
    entities = {"Ego": x.car(), "Other": x.car(length=13)}
    path = x.write_scenario(tmp_path, init=init, entities=entities)
    assert drives(path, planner__lane_changes=False).clearance[0] > 1


def test_with_no_way_out_it_neither_speeds_up_nor_leaves_its_lane(tmp_path):
    init = {"Other": [x.teleport(x.at(22, offset=0.3))]}
    result = drives(x.write_scenario(tmp_path, init=init, stop=3), planner__lane_changes=False)
    ego = result.worlds[0, :, c.EGO]
    assert result.clearance[0] < 0
    assert ego[:, c.SPEED].max() < 21.5
    assert np.abs(ego[:, c.Y] + 5.25).max() < 1


def test_it_pulls_away_from_a_stop_askew_at_its_lanes_edge(tmp_path):
    askew = x.el("Orientation", type="absolute", h=0.16)
    init = {"Ego": [x.teleport(x.at(10, -2, askew, offset=0.62))]}
    path = x.write_scenario(tmp_path, init=init, entities=ALONE, stop=25)
    keys = {"planner__lane_changes": False, "planner__reference_speed": 1.4}
    assert drives(path, **keys).worlds[0, -1, c.EGO, c.SPEED] > 1.3


def test_both_solvers_keep_the_lane_at_the_same_cost(tmp_path):
    pytest.importorskip("gurobipy")
    path = x.write_scenario(tmp_path, stop=6)
    keys = {"planner__kind": "builtin", "planner__lane_changes": False, "rule": "no_collision"}
    ours, gurobi = x.parts_of(path, **keys), x.parts_of(path, **keys, planner__solver="gurobi")
    for t, (guess, tracks) in list(enumerate(drive(ours).planner_inputs))[10::15]:
        problems = ours.planner.pose(tracks)
        costs = [one.planner.solver.solve(problems, guess, t)[1][0] for one in (ours, gurobi)]
        assert costs[0] == pytest.approx(costs[1], rel=0.01), f"step {t}"
