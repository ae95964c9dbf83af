"""What running batches has cost, and what the engine has said about them."""

from dataclasses import dataclass, field
from typing import Any


@dataclass
class Spending:
    """Totals over some rollouts."""

    steps: int = 0  # simulated in all
    counts: dict[str, int] = field(default_factory=dict)  # events, summed into the result
    warnings: list[str] = field(default_factory=list)  # the result lists each text once
    details: dict[str, Any] = field(default_factory=dict)  # JSON-able; a key's first value stays

    def add(self, more: "Spending") -> None:
        self.steps += int(more.steps)
        for name, count in more.counts.items():
            self.counts[name] = self.counts.get(name, 0) + int(count)
        self.warnings = list(dict.fromkeys([*self.warnings, *more.warnings]))
        self.details = {**more.details, **self.details}
