"""What campaigns and comparisons ask of whatever runs their configs, and how they set those up."""

import contextlib
from collections.abc import Callable
from pathlib import Path
from typing import Any, Protocol

from stlams_ros.config.parts import Parts
from stlams_ros.config.schema import Config
from stlams_ros.results.evidence import Evidence
from stlams_ros.sampling.engine import Engine
from stlams_ros.sampling.settings import MIN_ROLLOUTS

_PILOT_FAILURES = 3  # that are kept, in case the run itself finds none


class Runner(Protocol):
    """Runs configs on the engine that the user chose."""

    def check(self, config: Config) -> Parts:
        """Build every part, or raise InputError."""

    def open(self, parts: Parts) -> contextlib.AbstractContextManager[Engine]:
        """Return the engine."""

    def run(
        self,
        config: Config,
        path: Path,
        limit: float | None = None,
        wrap: Callable[[Engine], Engine] = ...,
    ) -> Evidence:
        """Take the run folder at `path` to its end, whether it is new, stopped or finished."""


def with_sampling(config: Config, **settings: Any) -> Config:
    """Return the config with these `sampling` keys. A budget decides the effort."""
    if settings.get("method") not in (None, config.sampling.method):
        settings |= {"k": None, "score": "auto"}
    if rollouts := settings.get("rollouts"):
        settings.setdefault("repeats", min(config.sampling.repeats, rollouts // MIN_ROLLOUTS))
    sampling = config.sampling.model_copy(update={"precision": None, **settings})
    return config.model_copy(update={"sampling": sampling})


def as_pilot(config: Config) -> Config:
    """Return the config without the evidence that takes time and room."""
    bare = config.evidence.model_copy(update={"drives": 0, "record": False, "graph": False})
    kept = min(config.sampling.max_failures, _PILOT_FAILURES)
    return with_sampling(config, max_failures=kept).model_copy(update={"evidence": bare})
