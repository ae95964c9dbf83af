"""The groups of failures as a run folder stores them, and in words."""

from typing import Any

from pydantic import BaseModel

STANDING = 0.3  # m/s
REMOVES = 0.75  # of a group, from which a rerun is said to remove it
_REMOVES_SOME = 0.25
_NAMED = 3  # reruns in a sentence


class Rerun(BaseModel):
    """Some of a group's failures on the same noise, with one source of chance made harmless."""

    change: str  # in words
    settings: dict[str, Any]  # as config keys
    broad: bool  # it includes other changes, which say more if they suffice
    tried: int = 0
    removed: float = 0.0  # the share, by weight, that no longer fails


class Group(BaseModel):
    share: float
    interval: tuple[float, float]  # 95 %
    members: list[int]  # indices into the failures; the first is the typical one
    predicate: str
    vehicle: str | None
    vehicle_manoeuvre: str | None
    ego_manoeuvre: str
    where: dict[str, str]  # by parameter, the values that 9 in 10 of the group have
    # Each of these holds the quantiles at 5, 50 and 95 %.
    time: list[float]
    ego_speed: list[float]
    vehicle_speed: list[float] | None
    impact_speed: list[float] | None
    reruns: list[Rerun]

    @property
    def share_text(self) -> str:
        low, high = (round(100 * each) for each in self.interval)
        share = f"{100 * self.share:.0f}" if self.share >= 0.01 else "below 1"
        return f"{share} % ({low} to {high} %)"

    @property
    def what(self) -> str:
        manoeuvre, end = self.vehicle_manoeuvre or "", f"the rule breaks as {self.predicate}"
        if self.vehicle_speed and max(map(abs, self.vehicle_speed)) < STANDING:
            manoeuvre = (
                manoeuvre if manoeuvre == "is absent" else manoeuvre.replace("is ", "stands ")
            )
        other = f"{self.vehicle} {manoeuvre}, " if self.vehicle else ""
        if self.impact_speed:
            end = f"they collide at about {3.6 * self.impact_speed[1]:.0f} km/h"
        return f"{other}the ego {self.ego_manoeuvre}, and {end}"

    @property
    def remedy(self) -> str | None:
        """What removes it, if reruns were made."""
        if not self.reruns:
            return None
        if any(not each.settings and each.removed > _REMOVES_SOME for each in self.reruns):
            return "the stack does not repeat it, so reruns tell little"
        ranked = sorted(self.reruns, key=lambda each: -round(each.removed, 6))
        enough = [each for each in ranked if each.removed >= REMOVES]
        if named := [each for each in enough if not each.broad] or enough:
            return f"it goes away with {', or with '.join(e.change for e in named[:_NAMED])}"
        some = [each for each in ranked if each.removed >= _REMOVES_SOME]
        if named := [each for each in some if not each.broad] or some:
            parts = [f"{100 * each.removed:.0f} % with {each.change}" for each in named[:_NAMED]]
            return f"some of it goes away: {', '.join(parts)}"
        return "no rerun removes it"

    @property
    def summary(self) -> str:
        where = " and ".join(f"{name} is {values}" for name, values in self.where.items())
        text = f"{self.what}, mostly where {where}" if where else self.what
        return f"{text}; {self.remedy}." if self.remedy else f"{text}."


class Spread(BaseModel):
    """One parameter among the failures, and among all rollouts."""

    name: str
    shift: float  # the largest distance between the two distribution functions, from 0 to 1
    matters: bool  # the shift is more than chance would give
    failed: list[float]  # a value for each failure
    drawn: list[float]  # a sample of all rollouts, the same ones for each parameter
    labels: list[str]  # of a text parameter, whose values index these


class Causes(BaseModel):
    groups: list[Group]  # the largest first
    parameters: list[Spread]  # the largest shift first
    effective_failures: float  # as many independent ones would give shares as certain

    @property
    def summary(self) -> str:
        return f"{self.groups[0].share_text}: {self.groups[0].summary}"

    def fits(self, failures: int) -> bool:
        members = sorted(index for group in self.groups for index in group.members)
        counts = {len(spread.failed) for spread in self.parameters}
        return bool(members) and members == list(range(failures)) and counts <= {failures}

    def listing(self, probability: float) -> dict[str, Any]:
        """Return the content of `causes.json`, which numbers failures from 1."""
        groups = [
            {
                "summary": group.summary,
                "probability": group.share * probability,
                **group.model_dump(exclude={"members": True, "reruns": {"__all__": {"broad"}}}),
                "typical": group.members[0] + 1,
                "failures": sorted(index + 1 for index in group.members),
            }
            for group in self.groups
        ]
        shifts = [each.model_dump(include={"name", "shift", "matters"}) for each in self.parameters]
        return {"summary": self.summary, "groups": groups, "parameters": shifts}
