"""Failures by cause: the groups, their shares, and what removes each."""

import json
import shutil

import numpy as np
import pytest
from pytest import approx
from support import planted
from support import xosc as x
from support.runs import estimate, evidence_in, stlams

from stlams_ros.driving import columns as col
from stlams_ros.results.causes import parameters
from stlams_ros.results.causes.events import event_of
from stlams_ros.results.causes.judge import Cause, Condition
from stlams_ros.results.causes.sample import Sample
from stlams_ros.results.drives import Scene
from stlams_ros.results.storage import read_arrays, write_arrays
from stlams_ros.sampling.noise import Noise

ALONE = "--set", "sampling.workers=1"


def causes_in(run):
    return json.loads((run / "causes.json").read_text())


def removed_by(group):
    return {each["change"]: each["removed"] for each in group["reruns"]}


def assert_finds_both(run, *remedies):
    groups, page = causes_in(run)["groups"], (run / "report.html").read_text()
    assert len(groups) == 2
    for group, share, own, other in zip(groups, (0.7, 0.3), remedies, remedies[::-1], strict=True):
        low, high = group["interval"]
        assert low < share < high
        assert removed_by(group)[own] > 0.9  # up to 3 % have both causes
        assert removed_by(group)[other] == 0
        assert group["summary"].endswith(f"it goes away with {own}.")
        assert group["summary"] in page
        assert f"{100 * group['share']:.0f} % ({100 * low:.0f} to {100 * high:.0f} %)" in page
        assert f"Failure {group['typical']}, a typical one" in page
    assert page.count("<canvas") == 2
    return groups


@pytest.fixture(scope="module")
def mixed_run(tmp_path_factory):
    parent = tmp_path_factory.mktemp("mixed")
    config = planted.short_gap_or_miss(parent, 0.05)
    return estimate(parent, "--method", "mc", "-n", 2500, *ALONE, config=config)


def test_two_causes_that_look_alike_are_told_apart_by_what_removes_them(mixed_run):
    near, missed = assert_finds_both(mixed_run, "Gap at its median", "no missed detections")
    assert near["interval"][1] - near["interval"][0] < 0.2
    assert (near["where"], missed["where"]) == ({"Gap": "5"}, {})
    assert removed_by(near)["no position errors"] == removed_by(missed)["no position errors"] == 0
    assert missed["summary"].startswith("Other stands ahead, the ego keeps its lane")
    assert near["impact_speed"][1] < missed["impact_speed"][1] == approx(10)


def test_two_rare_causes_are_told_apart_by_their_parameters(tmp_path):
    run = estimate(
        tmp_path, "--method=subset", *ALONE, config=planted.two_parameters(tmp_path, 1e-3)
    )
    groups = assert_finds_both(run, "A at its median", "B at its median")
    failures = json.loads((run / "failures.json").read_text())["failures"]
    for group, name in zip(groups, "AB", strict=True):
        assert group["where"][name].startswith("at most")
        assert all(failures[number - 1]["parameters"][name] < 20 for number in group["failures"])
    matter = {each["name"] for each in causes_in(run)["parameters"] if each["matters"]}
    assert matter == {"A", "B", "Gap"}
    assert sum(each["weight"] for each in failures) == approx(evidence_in(run).result.probability)


def test_replay_makes_the_change_of_a_rerun(mixed_run):
    missed = causes_in(mixed_run)["groups"][1]
    replayed = stlams(
        "replay", mixed_run, "--json", "--set", "perception.misses=false", *ALONE
    ).json
    assert [one["number"] for one in replayed["failures"] if not one["fails"]] == missed["failures"]


def test_reruns_can_be_left_for_later_and_then_keep_the_failures_numbers(tmp_path):
    config = planted.short_gap_or_miss(tmp_path, 0.1)
    flags = "--method=mc", "-n", 500, "--set", "evidence.reruns=0", "--set", "evidence.drives=2"
    run = estimate(tmp_path, *flags, *ALONE, config=config)
    assert [group["reruns"] for group in causes_in(run)["groups"]] == [[]]
    assert "stlams report DIR --reruns" in (run / "report.html").read_text()
    before = [each.ancestor for each in evidence_in(run).result.failures]
    assert stlams("report", run, "--reruns").status == 0
    assert_finds_both(run, "Gap at its median", "no missed detections")
    assert [each.ancestor for each in evidence_in(run).result.failures] == before
    assert "evidence.reruns" in stlams("report", run, "--reruns", -1).err


def test_a_damaged_group_is_refused(mixed_run, tmp_path):
    run = shutil.copytree(mixed_run, tmp_path / "run")
    header, arrays = read_arrays(run / "evidence.npz")
    header["groups"]["groups"][0]["members"] = [1000]
    write_arrays(run / "evidence.npz", header, arrays)
    refused = stlams("report", run)
    assert (refused.status, "evidence.npz is damaged" in refused.err) == (2, True)


@pytest.mark.parametrize("model", ["gaussian", "persistent"])
def test_switching_off_misses_or_errors_leaves_the_other_as_it_was(tmp_path, model):
    def detections(**keys):
        parts = x.parts_of(x.write_scenario(tmp_path), perception__model=model, **keys)
        world, state = parts.scenario.recorded[:1].repeat(100, axis=0), parts.perception.reset(100)
        for t in range(2):
            state, seen = parts.perception.step(state, t, world, Noise(0, np.arange(100), t + 1))
        return seen[:, 1, col.PRESENT] > 0, seen[:, 1, col.X] - world[:, 1, col.X]

    seen, errors = detections()
    assert 0 < seen.mean() < 1
    all_seen, same_errors = detections(perception__misses=False)
    assert all_seen.all()
    np.testing.assert_allclose(same_errors[seen], errors[seen])
    same_seen, no_errors = detections(perception__position_errors=False)
    assert (same_seen == seen).all()
    assert np.abs(no_errors[seen]).max() < 1e-9 < np.abs(errors[seen]).min()


def test_a_parameter_at_its_median_leaves_the_others_and_the_constraints(tmp_path):
    declared = [x.parameter("A", 0), x.parameter("B", 1, greaterThan="$A")]
    path = x.write_scenario(tmp_path, parameters=declared)

    def draws(*held):
        laws = {"A": {"uniform": [0, 1]}, "B": {"uniform": [0, 1]}}
        story = x.parts_of(path, parameters=laws, simulator__at_median=list(held)).story
        return story.reset(200, Noise(0, np.arange(200), 0))["parameters"].T

    (a, b), (held_a, held_b) = draws(), draws("A")
    median = 1 - 0.5**0.5  # of the lesser of two uniform numbers
    assert (held_b == b).all()
    assert held_a[b > median + 0.01] == approx(median, abs=0.01)
    assert (held_a == a)[b < median - 0.01].all()
    with pytest.raises(ValueError, match="These are: A, B"):
        draws("C")


@pytest.mark.parametrize(
    ("start", "end", "expected"),
    [  # s, d, speed and heading of the other, while the ego stays at 0
        ((20, 3.5, 10, 0), (10, 0.5, 10, 0), "cuts in"),
        ((20, 0, 10, 0), (10, 3.5, 10, 0), "changes lanes"),
        ((20, 0, 10, 0), (10, 0, 2, 0), "brakes ahead"),
        ((-20, 0, 10, 0), (-10, 0, 10, 0), "is behind"),
        ((20, 3.5, 10, 0), (10, 3.5, 10, 0), "is to the side"),
        ((20, 5, 2, -1.5), (20, 0, 2, -1.5), "crosses"),
        ((50, 0, 10, 3.1), (10, 0, 10, 3.1), "comes towards the ego"),
    ],
)
def test_the_manoeuvre_is_named(start, end, expected):
    world = np.zeros((20, 2, col.VEHICLE_WIDTH))
    world[..., [col.PRESENT, col.WIDTH]] = 1, 2
    world[:, 1, [col.S, col.D, col.SPEED, col.HEADING]] = np.linspace(start, end, 20)
    cause = Cause(19, 1, [Condition("gap(o) > 15", None, 19, -5, False)], [])
    kind = event_of(world, cause, Scene(0.1, [0, 7], [], [])).kind
    assert kind == ("gap(o) > 15 is false", "vehicle 7", expected, "keeps its lane")


@pytest.mark.parametrize(("centres", "count"), [((3, 3), 1), ((2, 5), 2)])
def test_only_separate_stretches_of_a_parameter_divide_a_group(centres, count):
    random = np.random.default_rng(0)
    failed = np.repeat(centres, [70, 30]) + random.uniform(-0.5, 0.5, 100)
    column = parameters.Column("A", failed, random.normal(size=1000), (), False)
    whole = Sample(np.arange(100), np.full(100, 0.01), np.arange(100))
    assert len(parameters.clusters([column], whole)) == count


def test_failures_of_one_family_count_as_one():
    alone = Sample(np.arange(100), np.full(100, 0.01), np.arange(100))
    related = alone._replace(families=np.arange(100) // 25)
    assert (alone.effective_size, related.effective_size) == approx((100, 4))
    assert related.interval(1.0) == approx((0.025**0.25, 1))
