import json

import numpy as np
import pytest
from support.runs import PASSING, estimate, evidence_in, stlams

from stlams_ros.config.file import Override
from stlams_ros.config.parts import Parts
from stlams_ros.driving import columns as col
from stlams_ros.results.causes.events import event_of, events_of
from stlams_ros.results.drives import drive_again
from stlams_ros.results.folder import open_folder


def test_a_drive_is_the_sampled_failure_without_a_seam(jolt_run):
    evidence = evidence_in(jolt_run)
    assert list(evidence.drives) == [0, 1, 2, 3, 4]
    for index, drive in evidence.drives.items():
        failure, ego = evidence.result.failures[index], drive.world[:, col.EGO]
        assert len(ego) == 13
        np.testing.assert_array_equal(
            drive.commands[: failure.last, :2], failure.features[1 : failure.last + 1, :2]
        )
        np.testing.assert_allclose(np.diff(ego[:, col.SPEED]), 0.1 * ego[1:, col.ACCELERATION])
        np.testing.assert_allclose(drive.margin, 10.5 - ego[:, col.ACCELERATION])
        np.testing.assert_allclose(drive.robustness, np.minimum.accumulate(drive.margin))
        assert (drive.cause.step, drive.cause.slot) == (np.argmax(drive.margin < 0), None)


def test_recorded_commands_stand_in_for_a_planner_that_is_not_asked_again(jolt_run):
    evidence = evidence_in(jolt_run)
    with open_folder(jolt_run, to_write=False) as folder:
        parts = Parts(folder.config([Override("planner.solver", "gurobi", "test")]))
        parts.planner = Parts(folder.config()).planner  # so that Gurobi need not be installed
    parts.planner.step = None
    drives = drive_again(parts, evidence.result.failures)
    assert drives.keys() == evidence.drives.keys()
    for index, drive in drives.items():
        last, whole = evidence.result.failures[index].last, evidence.drives[index]
        np.testing.assert_array_equal(drive.world, whole.world[: last + 1])
        np.testing.assert_array_equal(drive.tracks, whole.tracks[:last])
        assert drive.cause == whole.cause


def test_the_simulator_alone_finds_what_happened_in_each_drive(jolt_run):
    evidence = evidence_in(jolt_run)
    with open_folder(jolt_run, to_write=False) as folder:
        events = events_of(Parts(folder.config()), evidence.result.failures)
    for index, drive in evidence.drives.items():
        assert events[index][:3] == event_of(drive.world, drive.cause, evidence.scene)[:3]


def test_a_drive_that_comes_out_otherwise_is_not_shown(jolt_run):
    with open_folder(jolt_run, to_write=False) as folder:
        parts = Parts(folder.config([Override("sampling.seed", 4, "test")]))
    assert drive_again(parts, evidence_in(jolt_run).result.failures) == {}


def test_the_cause_names_the_vehicle_the_predicates_and_the_misses(passing_run):
    evidence = evidence_in(passing_run)
    listed = json.loads((passing_run / "failures.json").read_text())["failures"]
    parked = evidence.scene.vehicle_ids.index(11)
    for index, drive in evidence.drives.items():
        cause = listed[index]["cause"]
        assert (cause["vehicle"], cause["step"]) == (11, np.argmax(drive.margin < 0))
        assert {(one["predicate"] or one["text"], one["holds"]) for one in cause["conditions"]} == {
            ("far(o)", False),
            ("in_front_of(o)", True),
            ("speed(o) < 0.1", True),
        }
        unseen = [t for t in range(cause["step"]) if not drive.detections[t, parked].any()]
        assert cause["missed_before"].get("11", []) == unseen
    assert any("11" in entry["cause"]["missed_before"] for entry in listed[:3])


def test_a_failure_on_the_boundary_is_put_at_its_step(tmp_path):
    spec = "always (max(speed - 1000, 0) >= 0 and (prev false or max(speed - 1000, 0) > 0))"
    run = estimate(tmp_path, "--spec", spec, config=PASSING)
    cause = evidence_in(run).drives[0].cause
    assert (cause.step, cause.needed[0].margin, cause.needed[0].holds) == (1, 0.0, False)


def test_a_condition_from_an_earlier_step_does_not_move_the_failure(tmp_path):
    # Only step 0 has no acceleration at all, and it is what step 3 looks back at.
    spec = "always (once[0.3,0.3] (abs(acceleration) < 1e-9) -> speed > 1000)"
    cause = evidence_in(estimate(tmp_path, "--spec", spec, config=PASSING)).drives[0].cause
    assert cause.step == 3
    assert [(one.step, one.holds) for one in cause.needed] == [(3, False), (0, True)]


def test_a_comparison_is_named_by_the_smallest_predicate_that_holds_it(tmp_path):
    run = estimate(tmp_path, "--spec", "always (forall o: not precedes(o))", config=PASSING)
    names = {(one.predicate, one.within) for one in evidence_in(run).drives[0].cause.needed}
    assert names == {("in_same_lane(o)", None), ("in_front_of(o)", None), (None, "precedes(o)")}


def test_a_quantity_keeps_its_name_in_a_comparison(tmp_path):
    run = estimate(tmp_path, "--spec", "always (speed > 2 * r157_gap)", config=PASSING)
    assert evidence_in(run).causes.groups[0].predicate == "speed > 2 * r157_gap is false"


def test_the_commonroad_file_breaks_the_rule_in_the_same_way(passing_run):
    drive, config = evidence_in(passing_run).drives[0], passing_run / "config.yaml"
    path = passing_run / "scenarios" / "failure_01.xml"
    checked = stlams(
        "check", path, "--ego", 10, "--rule", "keep_back", "--config", config, "--json"
    )
    assert checked.status == 1
    robustness = checked.json["vehicles"]["10"]["keep_back"]["robustness"]
    assert robustness == pytest.approx(drive.margin, abs=1e-4)
