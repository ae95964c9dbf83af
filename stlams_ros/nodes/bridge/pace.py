"""What has been learnt about a stack's timing. All copies share it."""

from dataclasses import dataclass, field

_LEAST_PATIENCE = 0.02  # s
_MARGIN = 4  # times the longest lag


@dataclass
class Pace:
    """Waits are in wall time, and begin once the barrier shows that every node is idle."""

    ticks: int = 1  # in a step
    periods: dict[int, int] = field(default_factory=dict)  # in ticks, by the index of an inbox
    nodes: int = 0  # the most that a copy has had, and so what a restart waits for
    first_node: str | None = None  # whose clock is remapped, so that it ticks before the others
    notes: list[str] = field(default_factory=list)
    lag: float = 0.0  # the longest that an answer has come after the barrier, as from a thread
    warms_up: bool = False  # it has been silent at the start of a rollout
    skips: bool = False  # it has been silent later

    @property
    def short_wait(self) -> float:
        """Long enough for any answer like those so far."""
        return max(_LEAST_PATIENCE, _MARGIN * self.lag)
