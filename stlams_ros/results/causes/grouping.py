"""Sorts failures into groups: by what happened, then by parameters, then by what removes them."""

from collections import defaultdict
from collections.abc import Mapping, Sequence

import numpy as np

from stlams_ros.config.parts import Parts
from stlams_ros.results.causes import parameters
from stlams_ros.results.causes.events import Event, Kind, event_of, events_of
from stlams_ros.results.causes.groups import Causes, Group, Rerun
from stlams_ros.results.causes.parameters import Column
from stlams_ros.results.causes.reruns import OpenEngine, changes_for, removes
from stlams_ros.results.causes.sample import Sample
from stlams_ros.results.drives import Drive, Scene, plans_again
from stlams_ros.sampling.repeat import Failure
from stlams_ros.sampling.thinning import from_family_weights, picks

MAX_SHOWN = 6  # groups that get reruns and a drive
_MAX_MARKED = 4  # parameters that get a rerun of their own
_MAX_PARTS, _LEAST_PART, _OVERLAP = 4, 0.05, 0.25
_BY_TAILS, _BY_RERUNS, _BY_FIRST_RERUNS = 0.92, 0.85, 0.7  # of a group, that its parts must explain
_FEWEST_FAMILIES = 3  # in a part; fewer may share an odd parameter by chance
_LEVELS = 0.05, 0.5, 0.95


def find_causes(
    parts: Parts, failures: Sequence[Failure], open_engine: OpenEngine | None
) -> Causes:
    """Group at least one failure. Reruns are made only where there is an engine for them."""
    whole, events = Sample.of(failures), events_of(parts, failures)
    columns, groups = parameters.columns_of(parts, failures), _by_kind(whole, events)
    if drawn := [each for each in columns if not each.is_computed]:
        tails = parameters.tails(drawn)
        groups = [part for each in groups for part in _parts(each, tails, _BY_TAILS)]
        groups = _ranked([part for each in groups for part in parameters.clusters(drawn, each)])
    trials, reruns = None, parts.config.evidence.reruns
    if open_engine and reruns:
        changes = changes_for(parts, _marked(drawn, groups))
        trials = _Trials(parts, open_engine, failures, changes)
        groups = _ranked([*trials.divide(groups[:MAX_SHOWN], reruns), *groups[MAX_SHOWN:]])
    return Causes(
        groups=[
            _describe(each, whole, events, columns, trials.of(each) if trials else [])
            for each in groups
        ],
        parameters=parameters.spreads(columns, whole, groups),
        effective_failures=whole.effective_size,
    )


def causes_of_drives(
    failures: Sequence[Failure], drives: Mapping[int, Drive], scene: Scene
) -> Causes:
    """Group the drives of a folder from an earlier release, which stored no groups."""
    whole = Sample.of(from_family_weights([failures[index] for index in drives], 1.0))
    events = [event_of(drive.world, drive.cause, scene) for drive in drives.values()]
    groups = [_describe(each, whole, events, [], []) for each in _by_kind(whole, events)]
    for group in groups:
        group.members = [list(drives)[row] for row in group.members]
    return Causes(groups=groups, parameters=[], effective_failures=whole.effective_size)


def typical_first(causes: Causes) -> tuple[list[int], Causes]:
    """Return an order of the failures that takes the groups in turn, and the causes in it."""
    places = {index: place for each in causes.groups for place, index in enumerate(each.members)}
    order = sorted(places, key=places.__getitem__)
    new, causes = {index: place for place, index in enumerate(order)}, causes.model_copy(deep=True)
    for group in causes.groups:
        group.members = [new[index] for index in group.members]
    for spread in causes.parameters:
        spread.failed = [spread.failed[index] for index in order]
    return order, causes


class _Trials:
    """The reruns so far: for each failure and change, whether that removes it, or NaN."""

    def __init__(
        self, parts: Parts, engine: OpenEngine, failures: Sequence[Failure], changes: list[Rerun]
    ) -> None:
        self._parts, self._engine, self._failures, self._changes = parts, engine, failures, changes
        self._removed = np.full((len(failures), len(changes)), np.nan)
        self._weights = np.zeros(len(failures))  # what each stands for among those that were tried

    def divide(self, groups: Sequence[Sample], most: int) -> list[Sample]:
        """Try a few of each. Where no one change removes nearly all, but two may, try all."""
        self._try(groups, most)
        narrow = [not change.broad for change in self._changes]
        mixed = [each for each in groups if self._may_be_mixed(each, narrow)]
        if not plans_again(self._parts.config):  # its rollouts are too dear to try more than asked
            mixed = [each for each in mixed if len(each.rows) <= most]
        self._try(mixed, len(self._failures))
        removed = np.nan_to_num(self._removed[:, narrow])
        whole = [each for each in groups if not any(each is one for one in mixed)]
        return whole + [part for each in mixed for part in _parts(each, removed, _BY_RERUNS)]

    def of(self, group: Sample) -> list[Rerun]:
        reruns = []
        for change, column in zip(self._changes, self._removed.T, strict=True):
            if len(rows := group.rows[~np.isnan(column[group.rows])]):
                removed = float(np.average(column[rows], weights=self._weights[rows]))
                reruns.append(change.model_copy(update={"tried": len(rows), "removed": removed}))
        return reruns

    def _may_be_mixed(self, group: Sample, narrow: list[bool]) -> bool:
        tried = group._replace(weights=self._weights[group.rows])
        tried = tried.take(tried.weights > 0)
        removed = np.nan_to_num(self._removed[:, narrow])
        return len(_parts(tried, removed, _BY_FIRST_RERUNS, fewest=1)) > 1

    def _try(self, groups: Sequence[Sample], most: int) -> None:
        before = self._weights > 0
        for group in groups:
            rows, weights = picks(group.weights, most, offset=0.5)
            self._weights[group.rows[rows]] = weights
        if len(new := np.flatnonzero((self._weights > 0) & ~before)):
            failures = [self._failures[row] for row in new.tolist()]
            for column, change in enumerate(self._changes):
                self._removed[new, column] = removes(self._parts, self._engine, change, failures)


def _by_kind(whole: Sample, events: Sequence[Event]) -> list[Sample]:
    rows: dict[Kind, list[int]] = defaultdict(list)
    for row, event in enumerate(events):
        rows[event.kind].append(row)
    return _ranked([whole.take(np.array(each)) for each in rows.values()])


def _ranked(groups: Sequence[Sample]) -> list[Sample]:
    return sorted(groups, key=lambda group: -group.weights.sum())


def _parts(
    group: Sample, marks: np.ndarray, covered: float, fewest: int = _FEWEST_FAMILIES
) -> list[Sample]:
    """Divide a group if this share of it has one of a few marks, and little has two of those.

    `marks` is (failures, marks): how strongly each has each, or 0.
    """
    marks, shares = marks[group.rows], group.shares
    chosen: list[int] = []
    left = np.ones(len(shares), bool)
    while (gains := (shares * left) @ (marks > 0)).max(initial=0) >= _LEAST_PART:
        chosen.append(int(gains.argmax()))
        left &= marks[:, chosen[-1]] == 0
    overlap = shares @ (np.count_nonzero(marks[:, chosen], axis=1) > 1)
    if not 2 <= len(chosen) <= _MAX_PARTS or shares @ ~left < covered or overlap > _OVERLAP:
        return [group]
    strongest = marks[:, chosen].argmax(axis=1)
    parts = [group.take(strongest == index) for index in range(len(chosen))]
    return parts if all(len(set(part.families)) >= fewest for part in parts) else [group]


def _marked(drawn: Sequence[Column], groups: Sequence[Sample]) -> list[str]:
    """Return the drawn parameters that set the groups apart, each group's strongest first."""
    places = [
        (place, column.name)
        for group in groups[:MAX_SHOWN]
        for place, column in enumerate(parameters.by_shift(drawn, group))
        if column.matters(group)
    ]
    places.sort(key=lambda pair: pair[0])
    return list(dict.fromkeys(name for _, name in places))[:_MAX_MARKED]


def _describe(
    group: Sample,
    whole: Sample,
    events: Sequence[Event],
    columns: Sequence[Column],
    reruns: list[Rerun],
) -> Group:
    time, ego_speed, vehicle_speed, impact = np.array([event[1:] for event in events]).T
    share, where = min(float(group.weights.sum()), 1.0), parameters.where(columns, group)
    kind, collided = events[group.rows[0]].kind, group.take(~np.isnan(impact[group.rows]))
    facts = [
        time,
        ego_speed,
        np.nan_to_num(impact),
        *(c.failed for c in columns if c.name in where),
    ]
    return Group(
        share=share,
        interval=whole.interval(share),
        members=group.rows[np.argsort(_oddness(group, facts), kind="stable")].tolist(),
        **kind._asdict(),
        where=where,
        time=group.quantiles(time, _LEVELS),
        ego_speed=group.quantiles(ego_speed, _LEVELS),
        vehicle_speed=group.quantiles(vehicle_speed, _LEVELS) if kind.vehicle else None,
        impact_speed=(
            collided.quantiles(impact, _LEVELS) if collided.weights.sum() > share / 2 else None
        ),
        reruns=reruns,
    )


def _oddness(group: Sample, facts: Sequence[np.ndarray]) -> np.ndarray:
    """Return how far each member's ranks in the group lie from the middle."""
    ranks = [
        sum(group.below(values, values[group.rows], ties) for ties in (False, True)) / 2
        for values in facts
    ]
    return np.sum((np.array(ranks) - 0.5) ** 2, axis=0)
