"""What a Dask worker does with a piece of a batch, or with an errand.

The engine and the score are large and rarely change, so a worker keeps them under their digests.
One that lacks them, being new or restarted, says so and gets the work again with them attached.
A task then depends on nothing, and the scheduler may give it to any worker at any time.
"""

import dataclasses
import hashlib
import pickle
import threading
from collections import deque
from typing import Any, NamedTuple

import stlams_ros
from stlams_ros.sampling.engine import Batch, Outcome
from stlams_ros.sampling.errands import Errand, Report, Stumble, attempt

_MAX_KEPT = 8
_own = threading.local()  # a system need not be safe to share between a worker's threads
_recalled: deque[str] = deque(maxlen=256)  # the names of errands


class Parcel(NamedTuple):
    digest: str
    content: bytes | None

    @classmethod
    def of(cls, content: bytes) -> "Parcel":
        return cls(hashlib.sha256(content).hexdigest(), content)


@dataclasses.dataclass(frozen=True)
class Task:
    """Unpickling a task runs it.

    So the scheduler sees bytes alone and needs no stlams_ros, and a worker without it gives an
    ordinary error.
    """

    name: str
    work: Batch | Errand
    engine: Parcel
    score: Parcel

    def pickled(self, with_content: bool) -> bytes:
        parcels = (self.engine, self.score)
        engine, score = (p if with_content else Parcel(p.digest, None) for p in parcels)
        work = self.work
        if isinstance(work, Batch):
            work = dataclasses.replace(work, score=None)
        return pickle.dumps(Task(self.name, work, engine, score), pickle.HIGHEST_PROTOCOL)

    def __reduce__(self) -> tuple[Any, ...]:
        return run_task, (stlams_ros.__version__, self.name, self.work, self.engine, self.score)


def note_recall(name: str) -> None:
    """In a worker: ask the errand of that name to end."""
    _recalled.append(name)


def run_task(
    version: str, name: str, work: Batch | Errand, engine: Parcel, score: Parcel
) -> Outcome | Report | Stumble | None:
    """Return None if a parcel's content is needed."""
    if version != stlams_ros.__version__:
        raise ImportError(f"the worker has stlams_ros {stlams_ros.__version__}, not {version}")
    kept: dict[str, Any] = vars(_own).setdefault("kept", {})
    for digest, content in (engine, score):
        if digest in kept:
            kept[digest] = kept.pop(digest)  # now the newest
        elif content is None:
            return None
        else:
            kept[digest] = pickle.loads(content)  # noqa: S301  (from the client, as all tasks are)
    for digest in list(kept)[:-_MAX_KEPT]:
        del kept[digest]
    return attempt(work, kept[engine.digest], kept[score.digest], lambda: name in _recalled)
