"""What running batches has cost, and what the engine has said about them."""

from dataclasses import dataclass, field
from typing import Any

from stlams_ros.sampling.engine import Outcome


@dataclass
class Spending:
    """The totals of some outcomes."""

    steps: int = 0
    counts: dict[str, int] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)
    details: dict[str, Any] = field(default_factory=dict)

    def add(self, more: "Outcome | Spending") -> None:
        self.steps += int(more.steps)
        for name, count in more.counts.items():
            self.counts[name] = self.counts.get(name, 0) + int(count)
        self.warnings = list(dict.fromkeys([*self.warnings, *more.warnings]))
        self.details = {**more.details, **self.details}
