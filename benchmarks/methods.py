"""The methods side by side where the chance sits in a few draws, and on two logical scenarios.

As a script it takes sizes: `python benchmarks/methods.py --help`. OpenTURNS is used if installed.
"""

import argparse
import importlib.util
import sys
from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from table import HEADER, Row, as_markdown

import stlams_ros
from stlams_ros.config.file import Override, load_config
from stlams_ros.config.parts import Parts
from stlams_ros.results.run import estimation_for
from stlams_ros.sampling import Result
from stlams_ros.sampling.local_engine import LocalEngine
from stlams_ros.shipped import config_folder

ROOT = Path(__file__).resolve().parents[1]
sys.path.append(str(ROOT / "test"))
from support.draws import exact_cases  # noqa: E402
from support.walks import Walk, crossing_probability  # noqa: E402

_CLOSING_IN = ROOT.parent / "shared/data/openscenario/closing_in/closing_in.yaml"
_EQUAL_COST = 6000  # rollouts
_LANE_CHANGE = {  # the study's, from a million rollouts
    "safe_distance": 9.52e-3,
    "unnecessary_braking": 6.65e-3,
    "traffic_flow": 6.56e-3,
    "faster_than_left": 6.80e-5,
}


def measure(quick: bool) -> list[Row]:
    runs = 20 if quick else 200
    rows = [*defaults(runs), *side_by_side(runs), *common(runs), *lane_change(runs // 5)]
    rows += closing_in(runs, _CLOSING_IN)
    return [*rows, *cut_in(runs // 10, 20_000 if quick else 1_000_000)]


def defaults(runs: int) -> Iterator[Row]:
    for name, (system, formula, exact) in exact_cases().items():
        results = [stlams_ros.estimate(system, formula, seed=s, workers=1) for s in range(runs)]
        yield from _accuracy(name, results, exact)
        most = max(result.rollouts for result in results)
        yield Row(f"{name}: most rollouts", most, "")


def side_by_side(runs: int) -> Iterator[Row]:
    """The root mean squared error over the truth, at equal cost."""
    for name, (system, formula, exact) in exact_cases().items():
        found = {}
        for method in ("ams", "subset"):
            options = {"method": method, "rollouts": _EQUAL_COST, "workers": 1}
            results = [stlams_ros.estimate(system, formula, seed=s, **options) for s in range(runs)]
            found[method] = [(result.probability, result.rollouts) for result in results]
        if importlib.util.find_spec("openturns"):
            found["OpenTURNS"] = [_openturns(system, formula, seed) for seed in range(runs)]
        for method, pairs in found.items():
            estimates, costs = np.array(pairs).T
            error = float(np.sqrt(np.mean((estimates / exact - 1) ** 2)))
            what = f"{name}, {method}, {costs.mean():,.0f} rollouts, {runs} runs: relative error"
            yield Row(f"{what} ({np.mean(estimates == 0):.0%} find nothing)", error, "")


def common(runs: int) -> Iterator[Row]:
    """What the default costs where plain sampling is a fair rival."""
    for bound in (2.5, 4.5, 5.5, 6.5):
        exact, formula = crossing_probability(bound, 10), f"always (x < {bound})"
        system = Walk(steps=10)
        results = [stlams_ros.estimate(system, formula, seed=s, workers=1) for s in range(runs)]
        error = np.mean([(result.probability - exact) ** 2 for result in results])
        cost = np.mean([result.rollouts for result in results]) * error / (exact * (1 - exact))
        what = f"a walk, {exact:.2g}, {_chosen(results)}: cost over plain sampling's, equal error"
        yield Row(what, float(cost), "x")


def lane_change(runs: int) -> Iterator[Row]:
    for rule, truth in _LANE_CHANGE.items():
        results = _estimates(None, range(runs), {"rule": rule})
        yield from _accuracy(rule, results, truth)
        rollouts = float(np.mean([result.rollouts for result in results]))
        pilot = float(np.mean([result.pilot_steps / result.steps for result in results]))
        error = float(np.mean([(result.probability - truth) ** 2 for result in results]))
        yield Row(f"{rule}: the pilot's share", 100 * pilot, "%")
        yield Row(f"{rule}: gain", truth * (1 - truth) / rollouts / error, "x")


def closing_in(runs: int, config: Path) -> Iterator[Row]:
    if config.exists():
        results = _estimates(config, range(runs), {}, rollouts=500)
        yield from _accuracy("closing_in, 500 rollouts", results, 1.90e-3)


def cut_in(runs: int, plain_rollouts: int, spec: str | None = None) -> Iterator[Row]:
    config = config_folder() / "cut_in.yaml"
    (plain,) = _estimates(config, [runs], {"spec": spec}, method="mc", n=plain_rollouts)
    yield Row(f"cut-in: failures in {plain_rollouts:,} plain rollouts", plain.distinct_failures, "")
    results = _estimates(config, range(runs), {"spec": spec})
    estimates = np.array([result.probability for result in results])
    mean, variance = float(estimates.mean()), float(estimates.var(ddof=1))
    name = f"cut-in, {_chosen(results)}"
    yield Row(f"{name}: mean (standard error {(variance / runs) ** 0.5:.2g})", mean, "")
    cost = float(np.mean([result.rollouts for result in results]))
    yield Row(f"{name}: rollouts", cost, "")
    if variance:
        yield Row(f"{name}: gain", mean * (1 - mean) / cost / variance, "x")


def _estimates(
    config: Path | None, seeds: Any, keys: dict[str, Any], **sampling: Any
) -> list[Result]:
    keys = keys | {f"sampling.{key}": value for key, value in sampling.items()}
    parts = Parts(load_config(config, [Override(*each, "benchmark") for each in keys.items()]))
    engine, results = LocalEngine(parts.loop(), parts.monitor), []
    for seed in seeds:
        settings = parts.config.sampling.model_copy(update={"seed": seed})
        parts.config = parts.config.model_copy(update={"sampling": settings})
        estimation = estimation_for(parts, engine, keep_features=False)
        for _ in estimation:
            pass
        results.append(estimation.result())
    return results


def _chosen(results: list[Result]) -> str:
    counts = Counter(result.method for result in results).most_common()
    return ", ".join(f"{count} runs of {method}" for method, count in counts)


def _accuracy(name: str, results: list[Result], exact: float) -> list[Row]:
    ratios = np.array([result.probability for result in results]) / exact
    bias, scatter = 100 * (float(ratios.mean()) - 1), float(ratios.std(ddof=1))
    allowed, none = 300 * scatter / len(results) ** 0.5, 100 * float(np.mean(ratios == 0))
    covered = 100 * float(np.mean([r.interval[0] <= exact <= r.interval[1] for r in results]))
    what = f"{name}, {exact:.2g}, {_chosen(results)}: error of the mean"
    return [
        Row(f"{what} (3 standard errors: {allowed:.1f} %)", bias, "%"),
        Row(f"{name}: relative SD", scatter, ""),
        Row(f"{name}: find nothing", none, "%"),
        Row(f"{name}: intervals that cover", covered, "%"),
        Row(f"{name}: not reliable", 100 * float(np.mean([not r.reliable for r in results])), "%"),
    ]


class _Columns:
    """Stands in for `Noise`, and hands out the columns of a table of standard normals."""

    def __init__(self, table: np.ndarray) -> None:
        self._table, self.used = table, 0

    def normal(self, *shape: int) -> np.ndarray:
        first, self.used = self.used, self.used + int(np.prod(shape))
        return self._table[:, first : self.used].reshape(-1, *shape)

    def uniform(self) -> np.ndarray:
        from scipy.special import ndtr

        return ndtr(self.normal())


def _openturns(system: Any, formula: str, seed: int) -> tuple[float, int]:
    """Return its subset simulation's estimate and cost, for a formula `always (x < bound)`."""
    import openturns as ot

    def highest(noise: _Columns, n: int) -> np.ndarray:
        state, top = system.reset(n, noise), np.zeros(n)
        for t in range(system.steps):
            state = system.step(state, t, noise)
            top = np.maximum(top, state["x"])
        return top[:, None]

    highest(counter := _Columns(np.zeros((1, 100))), 1)
    model = ot.PythonFunction(
        counter.used, 1, func_sample=lambda z: highest(_Columns(np.asarray(z)), len(z))
    )
    output = ot.CompositeRandomVector(model, ot.RandomVector(ot.Normal(counter.used)))
    bound = float(formula.rstrip(")").split()[-1])
    algorithm = ot.SubsetSampling(ot.ThresholdEvent(output, ot.Greater(), bound), 2.0, 0.1)
    algorithm.setBlockSize(100)
    algorithm.setMaximumOuterSampling(_EQUAL_COST // 6 // 100)
    algorithm.setStopCallback(lambda: model.getEvaluationCallsNumber() > 3 * _EQUAL_COST)
    ot.RandomGenerator.SetSeed(seed)
    ot.Log.Show(ot.Log.NONE)
    try:
        algorithm.run()
    except (RuntimeError, TypeError):  # it gives up on ties
        return 0.0, model.getEvaluationCallsNumber()
    reached = algorithm.getThresholdPerStep()[-1] >= bound
    estimate = algorithm.getResult().getProbabilityEstimate() if reached else 0.0
    return estimate, model.getEvaluationCallsNumber()


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "part",
        choices=("defaults", "side_by_side", "common", "lane_change", "closing_in", "cut_in"),
    )
    parser.add_argument("--runs", type=int, default=200)
    parser.add_argument("--plain", type=int, default=1_000_000, help="rollouts of the cut-in")
    parser.add_argument("--config", type=Path, default=_CLOSING_IN, help="closing_in.yaml")
    parser.add_argument("--spec", help="a formula for the cut-in, in place of its rule")
    arguments = parser.parse_args()
    more = {"cut_in": [arguments.plain, arguments.spec], "closing_in": [arguments.config]}
    print(HEADER)
    for row in globals()[arguments.part](arguments.runs, *more.get(arguments.part, [])):
        print(as_markdown(row), flush=True)
