"""Subset simulation, guided sampling, the cap on rollouts, and the choice among methods."""

import numpy as np
import pytest
from scipy import stats
from scipy.special import ndtr
from support.draws import (
    Drawn,
    drift,
    drift_probability,
    farthest,
    jolting,
    losing,
    run_probability,
    total,
)
from support.walks import Walk, assert_unbiased, crossing_probability

from stlams_ros import InputError, estimate
from stlams_ros.sampling import surrogate
from stlams_ros.sampling.api import monitor_for
from stlams_ros.sampling.estimation import Estimation
from stlams_ros.sampling.local_engine import LocalEngine
from stlams_ros.sampling.noise import Noise, moves_of
from stlams_ros.sampling.repeat import PILOT_REPEAT, batch_of, rollout_keys
from stlams_ros.sampling.settings import SamplingSettings
from stlams_ros.sampling.system import CheckedSystem

SUM = Drawn(total, 3, steps=2), "always (x < 5)", ndtr(-5 / 3**0.5)


def run(system, formula, **arguments):
    return estimate(system, formula, workers=1, **arguments)


@pytest.mark.parametrize(("kind", "law"), [("normal", "norm"), ("uniform", "uniform")])
def test_moves_keep_the_distribution_and_leave_other_rows_alone(kind, law):
    keys = np.arange(4000, dtype=np.uint64)
    moves = np.stack([moves_of(keys, 0.6), moves_of(keys + np.uint64(4000), 0.6)], axis=1)
    moves[0] = 0
    before, after = (
        getattr(Noise(1, keys, 2, moves=m).stream("a"), kind)(3) for m in (None, moves)
    )
    assert after[0].tolist() == before[0].tolist()
    assert stats.kstest(after.ravel(), law).pvalue > 0.001
    assert np.corrcoef(before.ravel(), after.ravel())[0, 1] == pytest.approx(0.64, abs=0.04)
    assert np.abs(np.corrcoef(after.T) - np.eye(3)).max() < 0.06


def test_a_move_leaves_the_draws_of_later_keys_alone():
    keys = np.arange(50, dtype=np.uint64)
    moves, later = moves_of(keys, 0.6)[:, None], keys + np.uint64(50)
    assert (Noise(1, later, 2, moves=moves).normal() == Noise(1, later, 2).normal()).all()


@pytest.mark.parametrize(
    ("system", "formula", "exact"),
    [
        (Drawn(farthest, 2, steps=2), "always (x < 3.6)", 1 - (1 - 2 * ndtr(-3.6)) ** 2),
        (Drawn(drift, 1, walk=1.0, steps=5), "always (x < 33)", drift_probability(33, 2, 5)),
        (Drawn(drift, 1, walk=3.0, steps=4), "always[4,4] (x < 36)", ndtr(-36 / 136**0.5)),
    ],
    ids=["four ways", "a drift and a walk", "only the end counts"],
)
def test_splitting_moves_the_parameters(system, formula, exact):
    result = run(system, formula, method="ams", n=100, repeats=40)
    assert_unbiased(result.estimates, exact)
    assert np.std(result.estimates) < exact
    engine = LocalEngine(system, monitor_for(system, formula))
    again = engine.run(batch_of(result.seed, result.failures))
    assert again.robustness.tolist() == [each.robustness for each in result.failures]


def test_splitting_seldom_moves_where_the_parameters_hardly_matter():
    system = Drawn(total, 1, walk=5.0, steps=3)
    results = [run(system, "always (x < 20)", method="ams", seed=seed) for seed in range(10)]
    moved = [any(len(each.moves) for each in result.failures) for result in results]
    assert sum(moved) <= 2  # the pilot measures their share with a standard error of 0.11


class Unrepeatable(Drawn):
    """Part of its chance does not come from the noise that it is given."""

    generator = np.random.default_rng(0)

    def reset(self, n, noise):
        return {"x": self.generator.normal(size=n), "z": noise.normal(self.size)}


@pytest.mark.parametrize(
    ("system", "formula", "exact"),
    [
        (Drawn(farthest, 2, steps=2), "always (x < 4)", 1 - (1 - 2 * ndtr(-4)) ** 2),
        (Walk(steps=6), "always (x < 9)", crossing_probability(9, 6)),
        (Walk(losing, 6), "always (x < 2.5)", run_probability(0.04, 3, 6)),
        (Unrepeatable(total, 8, steps=2), "always[2,2] (x < 11)", ndtr(-11 / 3)),
    ],
    ids=["four ways", "noise in time", "ties", "not repeatable"],
)
def test_subset_simulation_finds_the_exact_probability(system, formula, exact):
    result = run(system, formula, method="subset", repeats=40)
    assert_unbiased(result.estimates, exact)
    assert result.reliable
    assert result.curve[1][0] == pytest.approx(result.probability)


def test_subset_simulation_claims_nothing_where_all_rollouts_tie():
    result = run(Walk(steps=6), "always ((x < 24) and (y > 0))", method="subset", n=200)
    assert (result.probability, result.extinctions) == (0, 1)
    assert result.interval[1] == pytest.approx(1 - 0.025 ** (1 / 200))


def test_too_few_rollouts_are_not_reliable():
    results = [run(*SUM[:2], method="subset", n=20, seed=seed) for seed in range(10)]
    assert sum(result.reliable for result in results if result.probability) <= 1


class Kinds(Drawn):
    """A discrete parameter decides which of two others counts, and noise in time adds to it."""

    def reset(self, n, noise):
        return {"x": np.zeros(n), "z": np.c_[noise.normal(2), np.floor(3 * noise.uniform())]}


def test_guided_sampling_copes_with_discrete_parameters_and_noise():
    system = Kinds(lambda z: np.where(z[:, 2] == 1, z[:, 0], -z[:, 1]), 2, walk=0.2, steps=1)
    exact = ndtr(-2.7 / 1.04**0.5)
    result = run(system, "always (x < 2.7)", method="guided", n=100, repeats=12)
    assert_unbiased(result.estimates, exact)
    assert np.var(result.estimates) < exact / 100 / 10
    assert result.reliable


def test_a_wrong_model_costs_variance_and_no_bias(monkeypatch):
    def wrong(_, z):
        return np.tile(ndtr(-9 * z[:, 1:].sum(1) - 9), (2, 1))

    monkeypatch.setattr(surrogate.Surrogate, "chances", wrong)
    many = run(SUM[0], "always (x < 2)", method="guided", n=100, repeats=100)
    assert_unbiased(many.estimates, ndtr(-2 / 3**0.5))
    assert not run(SUM[0], "always (x < 2)", method="guided", n=100).reliable


@pytest.mark.parametrize(("asked", "method"), [("auto", "guided"), ("ams", "ams")])
def test_a_run_on_parameters_resumes_to_the_same_result(asked, method):
    monitor, settings = monitor_for(*SUM[:2]), SamplingSettings(method=asked, rollouts=200)
    job = LocalEngine(SUM[0], monitor), monitor, settings
    options = {"parameters": CheckedSystem(SUM[0]).parameters}
    unbroken = Estimation(*job, **options)
    states = [unbroken.state() for _ in unbroken]
    assert unbroken.result().method == method
    for state in [*states[:2], *states[-4:]]:
        resumed = Estimation(*job, **options)
        resumed.restore(state)
        list(resumed)
        assert resumed.result() == unbroken.result()


def test_guided_sampling_needs_parameters():
    with pytest.raises(InputError, match="all rollouts start alike"):
        run(Walk(), "always (x < 9)", method="guided")


@pytest.mark.parametrize(
    ("system", "formula", "method"),
    [
        (Walk(steps=6), "always (x < 2)", "mc"),
        (Walk(steps=12), "always (x < 12)", "ams"),
        (Walk(losing, 25), "always (x < 4.5)", "ams"),
        (Walk(jolting, 10), "always (x < 3000)", "subset"),
        (Drawn(total, 12, steps=2), "always (x < 16)", "subset"),
        (Drawn(drift, 1, walk=3.0, steps=8), "always (x < 55)", "subset"),
        (*SUM[:2], "guided"),
    ],
)
def test_the_default_picks_the_method_that_suits_and_says_why(system, formula, method):
    result = run(system, formula)
    assert (result.method, result.probability > 0) == (method, True)
    assert result.notes[0].startswith("Chose ")
    assert result.rollouts < 8000


def test_choosing_splitting_costs_nothing():
    chosen, asked = (run(Walk(steps=12), "always (x < 12)", method=m) for m in ("auto", "ams"))
    assert (chosen.estimates, chosen.steps) == (asked.estimates, asked.steps)


def test_a_stack_that_is_not_repeatable_is_not_split():
    class Engine(LocalEngine):
        def run(self, batch):
            outcome = super().run(batch)
            outcome.details["stack_not_repeatable"] = {"step": 0}
            return outcome

    system = Walk(steps=12)
    monitor = monitor_for(system, "always (x < 12)")
    estimation = Estimation(Engine(system, monitor), monitor, SamplingSettings(n=50))
    list(estimation)
    assert estimation.result().method == "subset"


@pytest.mark.parametrize("given", [{"k": 5}, {"score": "auto"}, {"score": "robustness"}])
def test_k_or_a_score_still_split(given):
    assert run(Walk(steps=6), "always (x < 2)", n=20, **given).method == "ams"
    assert SamplingSettings(**given).method == "ams"
    assert SamplingSettings(**SamplingSettings().model_dump()).method == "auto"


def test_the_automatic_score_does_not_lose_runs_of_misses():
    system, exact = Walk(losing, 25), run_probability(0.04, 5, 25)
    results = [run(system, "always (x < 4.5)", method="ams", n=1000, seed=s) for s in range(10)]
    assert_unbiased([result.probability for result in results], exact)


class Ending(Walk):
    def terminated(self, state):
        return state["t"] >= 12

    def reset(self, n, noise):
        return {"x": np.zeros(n), "t": np.zeros(n)}

    def step(self, state, t, noise):
        return {"x": state["x"] + noise.normal(), "t": state["t"] + 1}


@pytest.mark.parametrize("method", ["auto", "ams", "subset", "mc"])
@pytest.mark.parametrize(("cap", "repeats"), [(20, 1), (200, 1), (1500, 2)])
def test_a_cap_holds_in_rollouts_of_the_usual_length(method, cap, repeats):
    result = run(Ending(steps=60), "always (x < 10)", method=method, rollouts=cap, repeats=repeats)
    assert 0.5 * cap <= result.steps / 12 <= cap
    assert len(result.estimates) == repeats
    assert any(note.startswith("This took") for note in result.notes)


def test_the_cost_of_a_tighter_interval_is_what_it_takes():
    first = run(Walk(steps=4), "always (x < 3)", method="mc", rollouts=1000)
    assert "within 10 %" in first.notes[0]
    needed = int(first.notes[0].rstrip(".").split()[-1].replace(",", ""))
    second = run(Walk(steps=4), "always (x < 3)", method="mc", rollouts=needed)
    assert second.interval[1] / second.probability == pytest.approx(1.1, abs=0.025)


class Rarely(Drawn):
    """One rollout in 200 is of a kind whose parameter counts four times as much."""

    def reset(self, n, noise):
        return {"x": np.zeros(n), "z": np.c_[noise.normal(), noise.uniform() < 0.005]}


def test_guided_sampling_finds_a_rare_choice_that_its_plain_round_misses():
    system = Rarely(lambda z: z[:, 0] * (1 + 3 * z[:, 1]), 1, steps=1)
    result = run(system, "always (x < 7)", method="guided", n=60, repeats=4)
    assert result.reliable
    assert_unbiased(result.estimates, 0.005 * ndtr(-7 / 4))


def test_failures_that_only_the_pilot_saw_are_told():
    class OnlyInThePilot(LocalEngine):
        def run(self, batch):
            outcome = super().run(batch)
            outcome.failed[:] = batch.keys[:, 0] >= rollout_keys(PILOT_REPEAT, 0, 1)
            return outcome

    system = Walk(steps=2)
    monitor = monitor_for(system, "always (x < 99)")
    estimation = Estimation(OnlyInThePilot(system, monitor), monitor, SamplingSettings())
    list(estimation)
    assert estimation.result().probability == 0
    assert "can be broken: 80 rollout(s) failed in the pilot" in estimation.result().warnings[-1]
