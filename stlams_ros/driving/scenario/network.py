"""Which lanelets follow and flank each other. Geometry decides, since links are often wrong."""

import math
from collections.abc import Iterable
from functools import cached_property

import numpy as np
import shapely

from stlams_ros.driving.scenario import polyline
from stlams_ros.driving.scenario.recording import Lanelet

_NOT_FOR_CARS = {"sidewalk", "crosswalk", "bicycleLane", "border"}
_SPACING = 2.0  # m between the points at which a centre line is sampled
_JOINT = 1.0  # m between an end and a start that are taken to meet
_DECLARED_JOINT = 10.0  # m, the same where the file links them
_SIDE_GAP = 0.75  # m between lanes that are taken to touch
_ALIGNED = math.radians(45)
_OVERTAKING_REACH = 4.0  # m from its own carriageway at which a vehicle still belongs to it
# A fork or a merge that turns this far, this tightly, is part of a junction and not a ramp.
_JUNCTION_TURN = math.radians(40)
_JUNCTION_RADIUS = 30.0  # m


class Network:
    """The lanelets that cars may use, by their index in `lanelets`."""

    def __init__(self, lanelets: Iterable[Lanelet]) -> None:
        usable = [one for one in lanelets if polyline.distances(one.centre)[-1] > 1e-3]
        self.lanelets = [one for one in usable if not one.types & _NOT_FOR_CARS] or usable
        self.lengths = [float(polyline.distances(one.centre)[-1]) for one in self.lanelets]
        self.centres = [
            polyline.resample(one.centre, math.ceil(length / _SPACING) + 2)
            for one, length in zip(self.lanelets, self.lengths, strict=True)
        ]
        self.yaws = [polyline.directions(centre) for centre in self.centres]
        outlines = [shapely.Polygon([*one.left, *one.right[::-1]]) for one in self.lanelets]
        self._outlines = shapely.make_valid(outlines)
        self._tree = shapely.STRtree(self._outlines)
        self.successors = self._find_successors()
        self.predecessors: list[list[int]] = [[] for _ in self.lanelets]
        for index, successors in enumerate(self.successors):
            for successor in successors:
                self.predecessors[successor].append(index)
        self.neighbours = self._find_neighbours()

    def locate(self, point: np.ndarray, yaw: float) -> tuple[int, float]:
        """Return the lanelet that a vehicle drives on, and its distance from it."""
        spot = shapely.Point(point)
        near = self._tree.query(spot, "dwithin", _OVERTAKING_REACH)
        if not len(near):
            near = self._tree.query_nearest(spot)
        ranks = []
        for index in near:
            distance = float(self._outlines[index].distance(spot))
            angle = abs(float(polyline.turn(self._yaw_near(index, point), yaw)))
            ranks.append((angle > math.pi / 2, distance, angle, int(index)))
        return min(ranks)[3], min(ranks)[1]

    def abreast(self, index: int) -> set[int]:
        """Return the lanelet and all that lie beside it, in its direction."""
        return _reachable(index, self.neighbours)

    def connected(self, index: int) -> set[int]:
        """Return the lanelets of the same carriageway, ramps included."""
        return _reachable(index, self.successors, self.predecessors, self.neighbours)

    def bending(self, index: int) -> float:
        """Return how far the lanelet turns, left and right together, in radians."""
        return float(np.abs(np.diff(self.yaws[index])).sum())

    def junction_near(self, path: np.ndarray | None, distance: float) -> Lanelet | None:
        """Return a junction's lanelet within `distance` of the points, or anywhere, if any."""
        if not self._junctions:
            return None
        near = set(self._junctions)
        if path is not None:
            near &= set(self._tree.query(shapely.points(path), "dwithin", distance)[1].tolist())
        return self.lanelets[min(near)] if near else None

    @cached_property
    def _junctions(self) -> list[int]:
        return [
            index
            for index, lanelet in enumerate(self.lanelets)
            if lanelet.at_junction or self._turns_off(index)
        ]

    def _turns_off(self, index: int) -> bool:
        turned = abs(self.yaws[index][-1] - self.yaws[index][0])
        forks = any(len(self.successors[before]) > 1 for before in self.predecessors[index])
        merges = any(len(self.predecessors[after]) > 1 for after in self.successors[index])
        tight = turned > _JUNCTION_TURN and self.lengths[index] < _JUNCTION_RADIUS * turned
        return bool(tight and forks and merges)

    def _yaw_near(self, index: int, point: np.ndarray) -> float:
        return float(self.yaws[index][np.argmin(np.hypot(*(self.centres[index] - point).T))])

    def _find_successors(self) -> list[list[int]]:
        starts = np.array([centre[0] for centre in self.centres])
        start_yaws = np.array([yaw[0] for yaw in self.yaws])
        ids = np.array([lanelet.id for lanelet in self.lanelets])
        successors = []
        for index, lanelet in enumerate(self.lanelets):
            gap = np.hypot(*(starts - self.centres[index][-1]).T)
            follows = np.abs(polyline.turn(self.yaws[index][-1], start_yaws)) < _ALIGNED
            follows[index] = False
            meets = follows & (gap < _JOINT)
            if not meets.any():
                meets = follows & (gap < _DECLARED_JOINT) & np.isin(ids, lanelet.successors)
            successors.append(np.flatnonzero(meets).tolist())
        return successors

    def _find_neighbours(self) -> list[list[int]]:
        neighbours: list[set[int]] = [set() for _ in self.lanelets]
        for index, lanelet in enumerate(self.lanelets):
            for bound in (lanelet.left, lanelet.right):
                probes = polyline.resample(bound, 7)[1:-1]
                hits = self._tree.query(shapely.points(probes), "dwithin", _SIDE_GAP)
                for probe, other in hits.T.tolist():
                    yaws = (
                        self._yaw_near(index, probes[probe]),
                        self._yaw_near(other, probes[probe]),
                    )
                    in_line = other in (index, *self.successors[index], *self.predecessors[index])
                    if not in_line and abs(polyline.turn(*yaws)) < _ALIGNED:
                        neighbours[index].add(other)
                        neighbours[other].add(index)
        return [sorted(found) for found in neighbours]


def _reachable(start: int, *graphs: list[list[int]]) -> set[int]:
    found, waiting = {start}, [start]
    while waiting:
        index = waiting.pop()
        new = {other for graph in graphs for other in graph[index]} - found
        found |= new
        waiting += new
    return found
