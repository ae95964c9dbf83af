import numpy as np
import pytest
from support.drives import drive, parts_with
from support.scenarios import LANE_CHANGE, bent, car, lanes, mapped, parked, recording, saved

from stlams_ros.driving import columns as c
from stlams_ros.driving.scenario.commonroad.files import read_recording
from stlams_ros.errors import InputError

PERFECT = "perception.model=perfect"


@pytest.fixture(scope="module")
def uncalibrated(tmp_path_factory):
    """The lane change, written anew, so that the default settings apply."""
    return f"scenario={saved(read_recording(LANE_CHANGE), tmp_path_factory.mktemp('anew'))}"


@pytest.fixture(params=["calibrated", "defaults"])
def changes(request, uncalibrated):
    return () if request.param == "calibrated" else (uncalibrated,)


def test_with_perfect_perception_it_passes_the_parked_car_smoothly(changes):
    drives = drive(parts_with(PERFECT, *changes))
    ego, parked_car = drives.worlds[0, :, c.EGO], drives.worlds[0, 0, 1]
    assert ego[-1, c.S] > parked_car[c.S] + 30
    assert drives.clearance[0] > 0.5
    assert ego[:, c.Y].min() > ego[0, c.WIDTH] / 2
    assert ego[:, c.Y].max() < 7 - ego[0, c.WIDTH] / 2
    change = np.diff(ego[:, c.ACCELERATION])
    reversals = np.count_nonzero(np.diff(np.sign(change[np.abs(change) > 0.02])))
    assert reversals <= 5
    # Speeding up, braking and speeding up again is three sweeps of its range. Chatter adds more.
    assert np.abs(change).sum() < 3 * np.ptp(ego[:, c.ACCELERATION])


@pytest.mark.parametrize(
    ("move", "tolerance"), [(lambda z: z * np.exp(2.5j) + 900, 0.01), (bent(400), 0.5)]
)
def test_it_drives_a_turned_or_bent_road_as_it_does_the_straight_one(
    tmp_path, uncalibrated, move, tolerance
):
    path = saved(mapped(read_recording(LANE_CHANGE), move), tmp_path)
    moved, straight = (
        drive(parts_with(PERFECT, scenario)).worlds[0, :, c.EGO][:, [c.S, c.D, c.SPEED]]
        for scenario in (f"scenario={path}", uncalibrated)
    )
    np.testing.assert_allclose(moved - moved[0], straight - straight[0], atol=tolerance)


@pytest.mark.parametrize("speed", [10.0, 30.0])
def test_it_stops_before_a_blocked_road(tmp_path, speed):
    blocked = recording([parked(12, 120, 0), parked(13, 120, 3.5)], ego=car(10, 20, 0, speed, 200))
    drives = drive(parts_with(PERFECT, f"scenario={saved(blocked, tmp_path)}"))
    assert drives.clearance[0] > 1
    assert drives.worlds[0, -1, c.EGO, c.SPEED] < 0.3


def test_it_takes_the_free_side_of_three_lanes(tmp_path):
    road = lanes("highway", "highway", "highway")
    scene = recording([parked(12, 120, 3.5), parked(13, 120, 7)], road, car(10, 20, 3.5, 20, 80))
    drives = drive(parts_with(PERFECT, f"scenario={saved(scene, tmp_path)}"))
    assert drives.clearance[0] > 0.5
    assert drives.worlds[0, -1, c.EGO, c.X] > 140


def test_alone_it_reaches_the_reference_speed_within_its_limits(tmp_path):
    scenario = f"scenario={saved(recording([], ego=car(10, 20, 0, 0.0, 200)), tmp_path)}"
    changes = ("planner.reference_speed=15", "simulator.max_acceleration=2")
    parts = parts_with(scenario, *changes)
    drives = drive(parts)
    assert drives.worlds[0, -1, c.EGO, c.SPEED] == pytest.approx(15, abs=0.1)
    guess, tracks = drives.planner_inputs[20]
    _, (command, _) = parts.planner.step({"guess": guess}, 20, tracks)
    assert command[0, c.COMMAND_ACCELERATION] == 2


@pytest.mark.parametrize("solver", ["compiled", "gurobi"])
def test_a_problem_with_no_solution_gets_the_counted_fallback(solver):
    if solver == "gurobi":
        pytest.importorskip("gurobipy")
    guess, tracks = drive(parts_with(), keys=(0, 1)).planner_inputs[5]
    tracks.predictions[0, 1, 3] = np.nan
    planner = parts_with(f"planner.solver={solver}").planner
    state, (commands, _) = planner.step({"guess": guess}, 5, tracks)
    assert commands[0].tolist() == [-4.0, 0.0, 1.0]
    assert commands[1, c.COMMAND_FALLBACK] == 0
    assert np.isfinite(state["guess"]).all()
    assert np.isfinite(commands).all()


def test_the_two_solvers_reach_the_same_costs(changes):
    pytest.importorskip("gurobipy")
    parts = parts_with(*changes)
    compiled, gurobi = parts.planner, parts_with(*changes, "planner.solver=gurobi").planner
    for t, (guess, tracks) in list(enumerate(drive(parts).planner_inputs))[::3]:
        problems = compiled.pose(tracks)
        ours, theirs = (one.solver.solve(problems, guess, t)[1][0] for one in (compiled, gurobi))
        assert ours == pytest.approx(theirs, rel=0.01), f"step {t}"


def test_a_horizon_beyond_the_free_licence_is_named():
    gurobipy = pytest.importorskip("gurobipy")
    with gurobipy.Env(params={"OutputFlag": 0}) as env, gurobipy.Model(env=env) as probe:
        probe.addVars(5000)
        try:
            probe.optimize()
        except gurobipy.GurobiError:
            pass
        else:
            pytest.skip("this Gurobi licence has no size limit")
    drive(parts_with("planner.solver=gurobi", "planner.horizon=24", "simulator.steps=1"))
    with pytest.raises(InputError, match=r"planner\.horizon: 25 steps .* at most 24"):
        drive(parts_with("planner.solver=gurobi", "planner.horizon=25", "simulator.steps=1"))
