"""The reference line: the smoothed centre of the lane that best follows a carriageway."""

import math

import numpy as np

from stlams_ros.driving.road import GRID_SPACING, RUN_OFF, Road
from stlams_ros.driving.scenario import polyline
from stlams_ros.driving.scenario.commonroad.network import Network
from stlams_ros.driving.scenario.commonroad.recording import MAX_ROAD_LENGTH
from stlams_ros.errors import InputError

_SMOOTHING = 4.0  # m, the standard deviation of the Gaussian window
_SIDE_LANES = {"accessRamp", "exitRamp", "shoulder"}
_BENDING_COST = 20.0  # metres of lane that one radian of turning outweighs

Route = tuple[int, ...]


def main_route(network: Network, seed: int) -> Route:
    """Return the lanelets, in order, of the best lane of the seed's carriageway."""
    routes, covered = [], set[int]()
    for index in sorted(network.connected(seed)):
        if index not in covered:
            routes.append(route_through(network, index))
            covered.update(routes[-1])
    worth = {index: _worth(network, index) for index in covered}
    return max(routes, key=lambda route: round(sum(worth[index] for index in route), 3))


def route_through(network: Network, index: int) -> Route:
    """Return the straightest way through a lanelet, as far as it goes in both directions."""
    ahead = _follow(network, index, network.successors, set())
    behind = _follow(network, index, network.predecessors, set(ahead))
    return (*behind[:0:-1], *ahead)


def joins(network: Network, index: int, route: Route) -> bool:
    """Say whether a lanelet lies beside the route, or leads there."""
    ahead = _follow(network, index, network.successors, set())
    return any(not network.abreast(one).isdisjoint(route) for one in ahead)


def reference_line(network: Network, route: Route) -> Road:
    """Return a road with no lanes yet. Its s is 0 where the map begins."""
    points = _prolonged(network, route)
    length = polyline.distances(points)[-1]
    if length > MAX_ROAD_LENGTH:
        raise InputError(f"the road is longer than the limit of {MAX_ROAD_LENGTH:,.0f} m.")
    points = _smoothed(polyline.resample(points, math.ceil(4 * length / GRID_SPACING) + 2))
    along = np.arange(0.0, polyline.distances(points)[-1] + 1e-6, GRID_SPACING)
    points = polyline.at_distances(points, along) if len(along) > 1 else points[[0, -1]]
    run_off = GRID_SPACING * np.arange(1, RUN_OFF + 1)[:, None]
    before = points[0] - run_off[::-1] * _unit(points[1] - points[0])
    after = points[-1] + run_off * _unit(points[-1] - points[-2])
    points = np.concatenate([before, points, after])
    x, y = np.ascontiguousarray(points.T)
    yaw = polyline.directions(points)
    no_lanes = np.zeros((0, len(x)))
    return Road(
        s0=-RUN_OFF * GRID_SPACING,
        ds=GRID_SPACING,
        x=x,
        y=y,
        yaw=yaw,
        curvature=np.gradient(yaw, GRID_SPACING),
        left=no_lanes,
        right=no_lanes,
        exists=no_lanes.astype(bool),
        kind=no_lanes.astype(np.int64),
        speed_limit=no_lanes,
        drivable_right=np.zeros(len(x)),
        drivable_left=np.zeros(len(x)),
    )


def _worth(network: Network, index: int) -> float:
    """Prefer long, straight lanelets with lanes on both sides, which ramps lack."""
    share = 0.5 if network.lanelets[index].types & _SIDE_LANES else 1.0
    width = 1.0 + network.flanked[index] * len(network.abreast(index))
    return float(width * (share * network.lengths[index] - _BENDING_COST * network.bending(index)))


def _follow(network: Network, index: int, links: list[list[int]], taken: set[int]) -> list[int]:
    def swerve(other: int) -> tuple[bool, float]:
        return bool(network.lanelets[other].types & _SIDE_LANES), network.bending(other) / min(
            network.lengths[other], 100.0
        )

    route, taken = [index], taken | {index}
    while choices := [other for other in links[route[-1]] if other not in taken]:
        route.append(min(choices, key=swerve))
        taken.add(route[-1])
    return route


def _prolonged(network: Network, route: Route) -> np.ndarray:
    """Return the route's centre line, carried on beside any lane that outlasts it."""
    points = np.concatenate([network.centres[index] for index in route])
    taken = {other for index in route for other in network.abreast(index)}
    for end, links, way in (
        (route[-1], network.successors, 1),
        (route[0], network.predecessors, -1),
    ):
        points = points[::way]
        while onward := [
            other
            for one in sorted(network.abreast(end))
            for other in links[one]
            if other not in taken
        ]:
            end = max(onward, key=lambda index: _worth(network, index))
            taken |= network.abreast(end)
            centre = network.centres[end][::way]
            (dx, dy), (x, y) = _unit(centre[1] - centre[0]), points[-1] - centre[0]
            points = np.concatenate([points, polyline.shifted_left(centre, dx * y - dy * x)[1:]])
        points = points[::way]
    return points


def _smoothed(points: np.ndarray) -> np.ndarray:
    """Round off the corners of evenly spaced points, keeping the ends where they are."""
    spacing = polyline.distances(points)[-1] / (len(points) - 1)
    reach = min(math.ceil(4 * _SMOOTHING / spacing), len(points) - 1)
    window = np.exp(-0.5 * (np.arange(-reach, reach + 1) * spacing / _SMOOTHING) ** 2)
    padded = np.pad(points - points[0], ((reach, reach), (0, 0)), "reflect", reflect_type="odd")
    axes = [np.convolve(axis, window / window.sum(), "valid") for axis in padded.T]
    return points[0] + np.column_stack(axes)


def _unit(vector: np.ndarray) -> np.ndarray:
    return vector / np.hypot(*vector)
