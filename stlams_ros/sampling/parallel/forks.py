"""The forks of the `local` engine: start them, hear from them, and give up on them."""

import select
import time
import warnings
from typing import Any

from stlams_ros.sampling.auto.score import AutoScore
from stlams_ros.sampling.engine import Batch, Engine, Outcome, Score
from stlams_ros.sampling.errands import Errand, Report, Stumble
from stlams_ros.sampling.parallel.fork_worker import ForkWorker

_LONGEST_POLL = 86_400.0  # s; far more would overflow its milliseconds


class Forks:
    """Workers that run `engine`. One that dies or hangs is dismissed, and gives no answer."""

    def __init__(self, engine: Engine, patience: float) -> None:
        """`patience` is the seconds for which a worker may keep a message waiting."""
        self._engine, self._patience = engine, patience
        self._workers: list[ForkWorker] = []
        self.score: Score | None = None  # the one that the workers have
        self._errands: dict[Errand, ForkWorker | None] = {}
        self._warned: dict[Any, Any] = {}

    def __contains__(self, worker: ForkWorker) -> bool:
        return worker in self._workers

    def hire(self, count: int, score: Score | None) -> list[ForkWorker]:
        """Return `count` workers, or fewer if no more can be started."""
        if score is not self.score:
            if isinstance(score, AutoScore) and isinstance(self.score, AutoScore):
                for worker in list(self._workers):
                    self.send(worker, score)
            else:  # new forks inherit its compiled kernel, and a user's function needs no pickle
                self.dismiss_all()
            self.score = score
        try:
            while len(self._workers) < count:
                self._workers.append(ForkWorker(self._engine, score))
        except OSError:
            pass  # out of processes, memory or descriptors
        return self._workers[:count]

    def send(self, worker: ForkWorker, work: Batch | Errand | AutoScore) -> None:
        try:
            worker.send(work, self._patience)
        except OSError:
            self._dismiss(worker)

    def send_errand(self, errand: Errand, patience: float) -> None:
        """Give it to an idle worker, which has `patience` seconds. With none, it counts as lost."""
        busy = set(self._errands.values())
        worker = next((each for each in self._workers if each not in busy), None)
        self._errands[errand] = worker
        if worker is not None:
            worker.deadline = time.monotonic() + patience
            self.send(worker, errand)

    def recall(self, errand: Errand) -> None:
        if (worker := self._errands[errand]) is not None:
            worker.recall()

    def first_back(self) -> tuple[Errand, Outcome | Report | Stumble | None]:
        """Wait until an errand has been answered, or has lost its worker."""
        ready: list[ForkWorker] = []
        while True:
            for errand, worker in self._errands.items():
                if worker in ready or worker not in self._workers:
                    del self._errands[errand]
                    return errand, self.collect(worker, self._patience) if worker else None
            ready = self._wait([each for each in self._workers if each in self._errands.values()])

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

    def dismiss_all(self) -> None:
        """End the workers. Their errands count as lost."""
        while self._workers:
            self._workers.pop().close()

    def close(self) -> None:
        self.dismiss_all()
        self._errands.clear()

    def _wait(self, busy: list[ForkWorker]) -> list[ForkWorker]:
        """Return those that have answered or died, or dismiss the first to pass its deadline."""
        answers = select.poll()
        for worker in busy:
            answers.register(worker, select.POLLIN)
        soonest = min(busy, key=lambda worker: worker.deadline)
        seconds = min(max(soonest.deadline - time.monotonic(), 0.0), _LONGEST_POLL)
        ready = [number for number, _ in answers.poll(1000 * seconds)]
        if not ready and time.monotonic() >= soonest.deadline:
            self._dismiss(soonest)
        return [worker for worker in busy if worker.fileno() in ready]

    def _dismiss(self, worker: ForkWorker) -> None:
        self._workers.remove(worker)
        worker.close()
