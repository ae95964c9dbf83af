"""What the study runs: its sizes, and the independent jobs that they come to."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

from stlams_ros.sampling import methods
from stlams_ros.sampling.seeds import derived_seed

RULES = ("safe_distance", "unnecessary_braking", "traffic_flow", "faster_than_left")
JUDGED = (*RULES, "no_collision")  # by the plain rollouts, where one more rule costs little
TRUTH = "truth"
SPLITTING = ("ams-robustness", "ams-auto")
METHODS = ("mc", "is-naive", "is-ce", *SPLITTING)


class Job(NamedTuple):
    """One run. It depends on no other job, and on nothing in the plan but these fields."""

    method: str  # one of METHODS, or TRUTH
    rule: str | None  # None for plain rollouts, which all rules judge
    n: int
    k: int | None
    number: int
    study_seed: int
    shows_levels: bool = False  # a run for the plot of levels, which enters no table of errors

    @property
    def name(self) -> str:
        words = ["levels" if self.shows_levels else None, self.method, self.rule, f"n{self.n}"]
        words += [f"k{self.k}" if self.k else None, f"{self.number:03}"]
        return "-".join(word for word in words if word)

    @property
    def seed(self) -> int:
        """Its own seed, so that no two jobs share noise, nor two studies."""
        return derived_seed(self.study_seed, self.name)

    @property
    def sampling(self) -> dict[str, Any]:
        """The settings with which `stlams estimate` makes this run."""
        method, score = (
            self.method.split("-") if self.method in SPLITTING else (self.method, "auto")
        )
        return {"method": method, "score": score, "n": self.n, "k": self.k, "seed": self.seed}

    @property
    def extras(self) -> Mapping[str, str]:
        return methods.METHODS[self.sampling["method"]].extras if self.rule else {}


@dataclass(frozen=True)
class Plan:
    n: int
    k: int
    truth_jobs: int
    truth_rollouts: int  # in each of those jobs
    runs: dict[str, int]  # of each method, for each rule, in the order in which they are run
    level_ks: tuple[int, ...]
    rules: tuple[str, ...] = RULES
    seed: int = 0

    def jobs(self) -> list[Job]:
        """Return every job. The ground truth comes first, and the rules take turns."""
        seed = self.seed
        jobs = [
            Job(TRUTH, None, self.truth_rollouts, None, i, seed) for i in range(self.truth_jobs)
        ]
        for method, runs in self.runs.items():
            rules = (None,) if method == "mc" else self.rules
            k = self.k if method in SPLITTING else None
            jobs += [Job(method, rule, self.n, k, i, seed) for i in range(runs) for rule in rules]
        return jobs + [
            Job(method, rule, self.n, k, 0, seed, shows_levels=True)
            for k in self.level_ks
            for method in SPLITTING
            for rule in self.rules
        ]


FULL = Plan(
    n=250,
    k=25,
    truth_jobs=200,
    truth_rollouts=5000,
    runs={"ams-auto": 100, "ams-robustness": 20, "is-ce": 5, "is-naive": 20, "mc": 50},
    level_ks=(2, 25, 125, 225),
)
QUICK = Plan(
    n=50,
    k=5,
    truth_jobs=4,
    truth_rollouts=1500,
    runs={"ams-auto": 2, "ams-robustness": 2, "is-ce": 1, "is-naive": 2, "mc": 10},
    level_ks=(25, 45),
)
