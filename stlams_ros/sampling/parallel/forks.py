"""The forks of the `local` engine: start them, hear from them, and give up on them."""

import select
import time
import warnings
from typing import Any

from stlams_ros.sampling.engine import Batch, Engine, Outcome, Score
from stlams_ros.sampling.errands import Errand, Report, Stumble
from stlams_ros.sampling.parallel.fork_worker import ForkWorker


class Forks:
    """Workers that run `engine`. One that dies or hangs is dismissed, and gives no answer."""

    def __init__(self, engine: Engine) -> None:
        self._engine = engine
        self._workers: list[ForkWorker] = []
        self._score: Score | None = None  # the one that the workers have inherited
        self._warned: dict[Any, Any] = {}

    def __contains__(self, worker: ForkWorker | None) -> bool:
        return worker in self._workers

    def hire(self, count: int, score: Score | None) -> list[ForkWorker]:
        """Return `count` workers, or fewer if no more can be started."""
        if score is not self._score:  # twice a run, and a user's function needs no pickle
            self.close()
            self._score = score
        try:
            while len(self._workers) < count:
                self._workers.append(ForkWorker(self._engine, score))
        except OSError:
            pass  # out of processes, memory or descriptors
        return self._workers[:count]

    def send(self, worker: ForkWorker, work: Batch | Errand, patience: float) -> None:
        try:
            worker.send(work, patience)
        except OSError:
            self._dismiss(worker)

    def first_to_answer(self, deadlines: dict[ForkWorker, float]) -> ForkWorker | None:
        """Wait for one of the workers to answer or die. Dismiss one whose deadline passes first."""
        answers = select.poll()
        for worker in deadlines:
            answers.register(worker, select.POLLIN)
        soonest = min(deadlines, key=deadlines.__getitem__)
        wait = min(max(deadlines[soonest] - time.monotonic(), 0.0), 86_400.0)  # poll's limit
        ready = [number for number, _ in answers.poll(1000 * wait)]
        if not ready and time.monotonic() >= deadlines[soonest]:
            self._dismiss(soonest)
        return next((worker for worker in deadlines if worker.fileno() in ready), None)

    def collect(self, worker: ForkWorker, patience: float) -> Outcome | Report | Stumble | None:
        if worker not in self._workers:
            return None
        try:
            answer = worker.receive(patience)
        except OSError:
            self._dismiss(worker)
            return None
        for text, category, file, line in answer.warnings:
            warnings.warn_explicit(text, category, file, line, registry=self._warned)
        return answer.result

    def close(self) -> None:
        while self._workers:
            self._workers.pop().close()

    def _dismiss(self, worker: ForkWorker) -> None:
        self._workers.remove(worker)
        worker.close()
