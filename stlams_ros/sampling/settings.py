"""What to estimate with, and how hard to try."""

from typing import Any, Literal

from pydantic import Field, model_validator

from stlams_ros.inputs.settings import Settings
from stlams_ros.sampling.methods import METHODS
from stlams_ros.sampling.methods.splitting import MAX_PARTICLES

MAX_REPEATS = 100_000
MIN_ROLLOUTS = 20  # of a cap, for each repeat


class SamplingSettings(Settings):
    """The estimator and its effort."""

    method: Literal[tuple(METHODS)] = Field(  # type: ignore[valid-type]
        "auto", description="; ".join(f"{name}: {each.title}" for name, each in METHODS.items())
    )
    score: Literal["auto", "robustness"] = Field(
        "auto",
        description="what splitting ranks rollouts by: a forecast fitted on a pilot run, or the "
        "robustness of the prefix",
    )
    n: int = Field(
        250,
        ge=1,
        le=1_000_000_000,
        description="rollouts in one repeat; by default 1,000 a level for `subset`",
    )
    k: int | None = Field(
        None,
        ge=1,
        le=MAX_PARTICLES,
        description="rollouts discarded in a stage of splitting, at least; default: n / 10",
    )
    seed: int = Field(0, ge=0, le=2**63 - 1, description="fixes every random draw")
    repeats: int = Field(
        1, ge=1, le=MAX_REPEATS, description="independent runs, which are averaged"
    )
    precision: float | None = Field(
        None,
        gt=0,
        le=10,
        description="add repeats until the 95 % interval lies within this share of the estimate",
    )
    budget: int = Field(
        20_000_000,
        ge=1,
        le=10**15,
        description="simulated steps after which `precision` adds no more repeats",
    )
    rollouts: int | None = Field(
        None,
        ge=MIN_ROLLOUTS,
        le=1_000_000_000,
        description="a cap on the whole cost, in rollouts of the usual length; it then decides `n`",
    )
    threshold: float = Field(0.0, description="a rollout fails if its robustness is below this")
    max_failures: int = Field(
        100, ge=0, le=10_000, description="size of the fair sample of failures that is kept"
    )
    workers: int | None = Field(
        None, ge=1, le=1024, description="processes that share the rollouts; default: one a core"
    )

    @property
    def discards(self) -> int:
        """`k`, or its default."""
        return self.k or max(1, self.n // 10)

    @model_validator(mode="before")
    @classmethod
    def _fill_in(cls, given: Any) -> Any:
        """`k` and `score` ask for splitting, unless they are defaults that were written out."""
        if not isinstance(given, dict):
            return given
        method = given.get("method", "ams" if "score" in given else "auto")
        if method == "auto" and (given.get("k") or given.get("score", "auto") != "auto"):
            method = "ams"
        known = METHODS.get(method) if isinstance(method, str) else None
        return ({"n": known.usual_n} if known else {}) | given | {"method": method}

    @model_validator(mode="after")
    def _check_method(self) -> "SamplingSettings":
        METHODS[self.method].check(self)
        if self.rollouts is not None and self.rollouts < MIN_ROLLOUTS * self.repeats:
            raise ValueError(
                f"{self.repeats:,} repeats need at least {MIN_ROLLOUTS * self.repeats:,} rollouts, "
                f"not {self.rollouts:,}"
            )
        return self
