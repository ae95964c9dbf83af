"""Runs one config after another, each in a run folder: what `campaign` and `compare` share."""

import contextlib
import sys
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

from stlams_ros.cli.engines import engine_name, open_engine
from stlams_ros.cli.estimate import checked_parts
from stlams_ros.cli.running import sample_on
from stlams_ros.config.parts import Parts
from stlams_ros.config.schema import Config
from stlams_ros.errors import InputError
from stlams_ros.results.checkpoints import read_checkpoint
from stlams_ros.results.evidence import Evidence, read_evidence
from stlams_ros.results.folder import RunFolder, create_folder, open_folder
from stlams_ros.results.manifest import describe_run
from stlams_ros.results.outputs import complete
from stlams_ros.sampling.engine import Engine
from stlams_ros.sampling.parallel import open_pool
from stlams_ros.sampling.parallel.cluster import connect


class Runner(contextlib.ExitStack):
    """A context manager. A Dask cluster takes seconds to start, so all runs share theirs."""

    def __init__(self, engine: str | None, signals: list[int]) -> None:
        super().__init__()
        self._engine, self._signals = engine, signals
        self._clusters: dict[Any, Any] = {}

    def check(self, config: Config) -> Parts:
        with self._heeding_signals():
            return checked_parts(config, engine_name(config, self._engine))

    def open(self, parts: Parts, path: Path | None = None) -> contextlib.AbstractContextManager:
        config = parts.config
        if (name := engine_name(config, self._engine)) != "dask":
            return open_engine(name, parts, path)
        place = config.dask, config.sampling.workers
        if place not in self._clusters:
            self._clusters[place] = self.enter_context(connect(*place))
        return open_pool(parts.loop(), parts.monitor, place[1], self._clusters[place])

    def run(
        self,
        config: Config,
        path: Path,
        limit: float | None = None,
        wrap: Callable[[Engine], Engine] = lambda engine: engine,
    ) -> Evidence:
        """Take the run folder at `path` to its end, whether it is new, stopped or finished."""
        parts = Parts(config)
        with self._heeding_signals(), self._folder(parts, path, limit) as folder:
            if (evidence := read_evidence(folder)) is None:
                checkpoint = read_checkpoint(folder)
                with self.open(parts, path) as engine:
                    shown = sys.stderr.isatty()  # a log has a line for each run
                    arguments = self._signals, checkpoint, shown
                    evidence = sample_on(wrap(engine), folder, parts, *arguments)
            complete(folder, evidence, parts)
        return evidence

    @contextlib.contextmanager
    def _folder(self, parts: Parts, path: Path, limit: float | None) -> Iterator[RunFolder]:
        if not path.exists():
            name = engine_name(parts.config, self._engine)
            with create_folder(path, *describe_run(parts, name, limit)) as folder:
                yield folder
            return
        with open_folder(path, to_write=True) as folder:
            if folder.manifest.seed != parts.config.sampling.seed:
                raise InputError(f"{path} holds another run. Delete it, and this one is run again.")
            yield folder

    @contextlib.contextmanager
    def _heeding_signals(self) -> Iterator[None]:
        """Ctrl-C also reaches the nodes and the workers, and their death is no run's failure."""
        try:
            yield
        finally:
            if self._signals:
                raise KeyboardInterrupt
