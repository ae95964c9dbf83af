import json
import math
import sys

import numpy as np
import pytest

from stlams_ros.cli.estimate import checked_parts
from stlams_ros.config.parts import Parts
from stlams_ros.config.schema import Config
from stlams_ros.errors import InputError
from stlams_ros.json_text import to_json
from stlams_ros.results.run import estimation_for
from stlams_ros.sampling.engine import Batch
from stlams_ros.sampling.local_engine import LocalEngine
from stlams_ros.sampling.repeat import fresh_keys

# Judged at the last step alone, so that every rollout is run to its end.
SLOW = "eventually[0.3,0.3] (speed > 0)"
WIDE_NOISE = {"model": "simple", "miss_rate": 0.35, "position_sd": 0.8, "yaw_sd": 0.9}


def parts_of(perception=None, spec=SLOW, steps=3, **sampling):
    sections = {"perception": perception or {}, "simulator": {"steps": steps}}
    return Parts(Config.model_validate({"spec": spec, "sampling": sampling, **sections}))


def start(parts):
    checked_parts(parts.config, "local")
    return estimation_for(parts, LocalEngine(parts.loop(), parts.monitor))


def estimate_by_importance(parts, on_progress=lambda progress: None):
    estimation = start(parts)
    for progress in estimation:
        on_progress(progress)
    return estimation.result()


def plain_robustness(perception, n, seed):
    parts = parts_of(perception)
    batch = Batch.fresh(seed, fresh_keys(0, 0, n, 3), stop_early=False)
    return LocalEngine(parts.loop(), parts.monitor).run(batch).robustness


@pytest.mark.parametrize(
    ("method", "perception", "n", "repeats"),
    [
        ("is-naive", WIDE_NOISE, 1000, 20),
        ("is-ce", {"model": "gaussian"}, 4000, 1),
        ("is-ce", {"model": "heavy-tailed"}, 4000, 1),
    ],
)
def test_on_a_short_horizon_it_agrees_with_plain_sampling(method, perception, n, repeats):
    if method == "is-ce":
        pytest.importorskip("torch")
    threshold = float(np.quantile(plain_robustness(perception, 1000, seed=1), 0.04))
    plain = plain_robustness(perception, 20_000, seed=2) < threshold
    result = estimate_by_importance(
        parts_of(perception, method=method, n=n, repeats=repeats, threshold=threshold)
    )
    own_error = (result.interval[1] - result.interval[0]) / 4
    tolerance = 4 * math.sqrt(plain.var() / len(plain) + own_error**2)
    assert result.reliable
    assert result.probability == pytest.approx(plain.mean(), abs=tolerance)
    # Without their weights, the same rollouts would fail this test.
    assert abs(result.distinct_failures / (n * repeats) - plain.mean()) > tolerance
    learning = 10 * 250 * repeats * 3 if method == "is-ce" else 0
    assert (result.steps, result.pilot_steps) == (n * repeats * 3 + learning, learning)


def test_over_many_steps_the_naive_weights_degenerate_and_it_says_so():
    result = estimate_by_importance(
        parts_of(spec="eventually (speed < 0)", steps=20, method="is-naive", n=50)
    )
    assert result.distinct_failures == 50  # so the truth is 1
    assert result.probability < 1e-10
    assert (result.reliable, result.interval[1]) == (False, 1)
    assert "degenerate" in result.warnings[0]


def test_finding_no_failure_rules_out_only_what_the_plain_stage_does():
    pytest.importorskip("torch")
    records = []
    result = estimate_by_importance(parts_of(method="is-ce", n=20), records.append)
    assert result.interval == pytest.approx((0, 1 - 0.025 ** (1 / 20)))
    assert "does not show that the rule always holds" in result.warnings[0]
    (stages,) = json.loads(to_json(result.summary()))["details"]["cross_entropy"]
    assert [stage["failures"] for stage in stages] == [0] * 10
    assert stages[0]["effective_sample_size"] == 2
    fractions = [record.fraction for record in records]
    assert fractions == sorted(fractions)
    assert (fractions[-1], records[-1].steps) == (1, result.steps)
    assert estimate_by_importance(parts_of(method="is-ce", n=20)) == result


@pytest.mark.parametrize("method", ["is-naive", "is-ce"])
def test_a_checkpoint_leads_to_the_unbroken_result(method):
    if method == "is-ce":
        pytest.importorskip("torch")
    parts = parts_of(method=method, n=10, repeats=2, threshold=1000)
    unbroken, resumed = start(parts), start(parts)
    states = [unbroken.state() for _ in unbroken]
    resumed.restore(states[-4:][0])  # for is-ce, among the stages of the second repeat
    assert 0 < len(list(resumed)) < len(states)
    assert resumed.result() == unbroken.result()
    assert resumed.result().probability > 0


def test_precision_adds_repeats_until_it_is_met_or_the_budget_ends():
    settings = {"method": "is-naive", "n": 50, "threshold": 1000, "precision": 0.2}
    met = estimate_by_importance(parts_of(WIDE_NOISE, **settings))
    assert len(met.estimates) > 1
    assert met.interval[0] >= 0.8 * met.probability
    assert not met.warnings
    unmet = estimate_by_importance(parts_of(WIDE_NOISE, budget=300, **settings))
    assert unmet.steps == 300
    assert "budget" in unmet.warnings[-1]


@pytest.mark.parametrize("perception", [{"model": "perfect"}, {"model": "simple", "yaw_sd": 0}])
def test_a_model_without_a_density_is_refused(perception):
    with pytest.raises(InputError, match="has none"):
        estimate_by_importance(parts_of(perception, method="is-naive"))


def test_without_torch_the_cross_entropy_method_names_the_install_command(monkeypatch):
    monkeypatch.setitem(sys.modules, "torch", None)
    with pytest.raises(InputError, match=r"pip install .*\[pem\]"):
        estimate_by_importance(parts_of(method="is-ce"))
