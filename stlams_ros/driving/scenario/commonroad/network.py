"""Which lanelets follow and flank each other. Geometry decides, since links are often wrong."""

import math
from collections.abc import Iterable
from functools import cached_property

import numpy as np
import shapely

from stlams_ros.driving.scenario import polyline
from stlams_ros.driving.scenario.model import Lanelet

_NOT_FOR_CARS = {"sidewalk", "crosswalk", "bicycleLane", "border"}
_SPACING = 2.0  # m between the points at which a centre line is sampled
_JOINT = 1.0  # m between an end and a start that are taken to meet
_DECLARED_JOINT = 10.0  # m, the same where the file links them
_SIDE_GAP = 0.75  # m between lanes that are taken to touch
_PROBES = 5  # points of a bound at which a neighbour is looked for
_ALIGNED = math.radians(45)
_OVERTAKING_REACH = 4.0  # m from its own carriageway at which a vehicle still belongs to it
# A fork or a merge that turns this far, this tightly, is part of a junction and not a ramp.
_JUNCTION_TURN = math.radians(40)
_JUNCTION_RADIUS = 30.0  # m
_JUNCTION_WIDTH = 60.0  # m; a longer lanelet that is crossed passes a bridge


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
        # The share of each lanelet's two bounds along which it has a neighbour.
        self.flanked = np.zeros(len(self.lanelets))
        self.neighbours = self._find_neighbours()

    def locate(self, point: np.ndarray, yaw: float) -> int:
        """Return the lanelet that a vehicle drives on."""
        spot = shapely.Point(point)
        near = self._tree.query(spot, "dwithin", _OVERTAKING_REACH)
        if not len(near):
            near = self._tree.query_nearest(spot)
        ranks = []
        for index in near:
            distance = float(self._outlines[index].distance(spot))
            angle = abs(float(polyline.turn(self._yaw_near(index, point), yaw)))
            ranks.append((angle > math.pi / 2, distance, angle, int(index)))
        return min(ranks)[3]

    def abreast(self, index: int) -> set[int]:
        """Return the lanelet and all that lie beside it, in its direction."""
        return _reachable(index, self.neighbours)

    def connected(self, index: int) -> set[int]:
        """Return the lanelets of the same carriageway, ramps included."""
        return _reachable(index, self.successors, self.predecessors, self.neighbours)

    def bending(self, index: int) -> float:
        """Return how far the lanelet turns, left and right together, in radians."""
        # Coarsely, so that a survey's jitter does not count.
        coarse = polyline.resample(self.centres[index], math.ceil(self.lengths[index] / 20.0) + 4)
        return float(np.abs(np.diff(polyline.directions(coarse))).sum())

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
        return [index for index in range(len(self.lanelets)) if self._in_junction(index)]

    def _in_junction(self, index: int) -> bool:
        """Converters call a highway's exits intersections too, so the shape must bear it out."""
        before, after = self.predecessors[index], self.successors[index]
        turned = abs(self.yaws[index][-1] - self.yaws[index][0])
        tight = bool(turned > _JUNCTION_TURN and self.lengths[index] < _JUNCTION_RADIUS * turned)
        if any(self.lanelets[one].at_junction for one in before):
            return tight or self._is_crossed(index)
        forks = any(len(self.successors[one]) > 1 for one in before)
        merges = any(len(self.predecessors[one]) > 1 for one in after)
        return tight and ((forks and merges) or self._is_crossed(index))

    def _is_crossed(self, index: int) -> bool:
        if self.lengths[index] > _JUNCTION_WIDTH:
            return False
        centre, yaws = self.centres[index], self.yaws[index]
        return any(
            abs(math.sin(yaws[point] - self._yaw_near(other, centre[point]))) > math.sin(_ALIGNED)
            for point, other in self._tree.query(shapely.points(centre), "within").T
        )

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
                probes = polyline.resample(bound, _PROBES + 2)[1:-1]
                touching = set()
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
                        touching.add(probe)
                self.flanked[index] += len(touching) / (2 * _PROBES)
        return [sorted(found) for found in neighbours]


def _reachable(start: int, *graphs: list[list[int]]) -> set[int]:
    found, waiting = {start}, [start]
    while waiting:
        index = waiting.pop()
        new = {other for graph in graphs for other in graph[index]} - found
        found |= new
        waiting += new
    return found
