"""Finds the road that a vehicle drives on. A map may hold several, such as both directions."""

import numpy as np

from stlams_ros.driving import columns as c
from stlams_ros.driving.road import Road
from stlams_ros.driving.scenario import polyline
from stlams_ros.driving.scenario.commonroad.lanes import build_road
from stlams_ros.driving.scenario.commonroad.network import Network
from stlams_ros.driving.scenario.commonroad.recording import Recording, Track
from stlams_ros.driving.scenario.commonroad.reference import Route, joins, main_route, route_through
from stlams_ros.driving.scenario.model import Lanelet
from stlams_ros.driving.scenario.projection import distance_off_road, on_road
from stlams_ros.errors import InputError

_JUNCTION_DISTANCE = 20.0  # m
_ASKEW = 0.35  # rad


class Carriageways:
    """A recording's roads, each built when it is first needed."""

    def __init__(self, recording: Recording) -> None:
        self._path = recording.path
        if not any(np.ptp(lanelet.centre, axis=0).max() > 1.0 for lanelet in recording.lanelets):
            raise InputError(f"{self._path}: it has no lanelets to drive on. Add the road's map.")
        self._network = Network(recording.lanelets)
        self._main_routes: dict[int, Route] = {}
        self._roads: dict[Route, Road] = {}
        if not recording.moving and not recording.problems:
            self._refuse_junctions(None)

    def road_of(self, track: Track) -> Road:
        """Return the road on which the track starts: the same object for the same road."""
        seed = self._locate(track)
        if seed not in self._main_routes:
            connected = self._network.connected(seed)
            self._main_routes |= dict.fromkeys(connected, main_route(self._network, seed))
        route = self._main_routes[seed]
        if joins(self._network, seed, route) and self._fits(track, seed, route):
            return self._road(route)
        # It starts on a ramp that leaves the main lanes, or is still far from them.
        return self._road(route_through(self._network, seed))

    def refuse_junctions_ahead(self, track: Track, distance: float) -> None:
        """Raise InputError if the track's own lane meets a junction within `distance`."""
        route = route_through(self._network, self._locate(track))
        points = np.concatenate([self._network.centres[index] for index in route])
        ahead = points[np.argmin(np.hypot(*(points - track.rows[0, [c.X, c.Y]]).T)) :]
        self._refuse_junctions(ahead[polyline.distances(ahead) <= distance])

    def junction_near(self, path: np.ndarray | None) -> Lanelet | None:
        """Return a lanelet of a junction near the points or, given none, anywhere."""
        return self._network.junction_near(path, _JUNCTION_DISTANCE)

    def _refuse_junctions(self, path: np.ndarray | None) -> None:
        if (lanelet := self.junction_near(path)) is not None:
            raise InputError(
                f"{self._path}: lanelet {lanelet.id} belongs to an intersection. Intersections "
                "are out of scope: the planner and the rules are for highways. Use a highway "
                "scenario, or cut this one down to a stretch with no intersection."
            )

    def _locate(self, track: Track) -> int:
        return self._network.locate(track.rows[0, [c.X, c.Y]], track.rows[0, c.YAW])

    def _fits(self, track: Track, seed: int, route: Route) -> bool:
        start = on_road(self._road(route), track.rows[:1])
        on_a_lane = distance_off_road(self._road(route), start)[0] <= 0
        beside = not self._network.abreast(seed).isdisjoint(route)
        return bool((on_a_lane or beside) and abs(start[0, c.HEADING]) < _ASKEW)

    def _road(self, route: Route) -> Road:
        if route not in self._roads:
            try:
                self._roads[route] = build_road(self._network, route)
            except InputError as error:
                raise InputError(f"{self._path}: {error}") from error
        return self._roads[route]
