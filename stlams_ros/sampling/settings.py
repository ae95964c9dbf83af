"""What to estimate with, and how hard to try."""

from typing import Literal

from pydantic import Field, model_validator

from stlams_ros.inputs.settings import Settings
from stlams_ros.sampling.methods import METHODS
from stlams_ros.sampling.methods.splitting import MAX_PARTICLES

MAX_REPEATS = 100_000


class SamplingSettings(Settings):
    """The estimator and its effort."""

    method: Literal[tuple(METHODS)] = Field(  # type: ignore[valid-type]
        "ams", description="; ".join(f"{name}: {each.title}" for name, each in METHODS.items())
    )
    score: Literal["auto", "robustness"] = Field(
        "auto",
        description="what splitting ranks rollouts by: a forecast fitted on a pilot run, or the "
        "robustness of the prefix",
    )
    n: int = Field(250, ge=1, le=1_000_000_000, description="rollouts in one repeat")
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
    threshold: float = Field(0.0, description="a rollout fails if its robustness is below this")
    max_failures: int = Field(
        50, ge=0, le=10_000, description="distinct failures that are kept for replay and report"
    )
    workers: int | None = Field(
        None, ge=1, le=1024, description="processes that share the rollouts; default: one a core"
    )

    @property
    def discards(self) -> int:
        """`k`, or its default."""
        return self.k or max(1, self.n // 10)

    @model_validator(mode="after")
    def _check_method(self) -> "SamplingSettings":
        METHODS[self.method].check(self)
        return self
