"""Finds the road that a vehicle drives on. A map may hold several, such as both directions."""

import numpy as np

from stlams_ros.driving import columns as c
from stlams_ros.driving.road import Road
from stlams_ros.driving.scenario.lanes import build_road
from stlams_ros.driving.scenario.network import Network
from stlams_ros.driving.scenario.recording import Recording, Track
from stlams_ros.driving.scenario.reference import Route, joins, main_route, route_through
from stlams_ros.errors import InputError

_JUNCTION_DISTANCE = 15.0  # m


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
            self.refuse_junctions(None)

    def road_of(self, track: Track) -> Road:
        """Return the road on which the track starts: the same object for the same road."""
        network = self._network
        seed, _ = network.locate(track.rows[0, [c.X, c.Y]], track.rows[0, c.YAW])
        if seed not in self._main_routes:
            self._main_routes |= dict.fromkeys(network.connected(seed), main_route(network, seed))
        route = self._main_routes[seed]
        if not joins(network, seed, route):
            route = route_through(network, seed)
        if route not in self._roads:
            try:
                self._roads[route] = build_road(network, route)
            except InputError as error:
                raise InputError(f"{self._path}: {error}") from error
        return self._roads[route]

    def refuse_junctions(self, path: np.ndarray | None) -> None:
        """Raise InputError if there is a junction near the points or, given none, anywhere."""
        lanelet = self._network.junction_near(path, _JUNCTION_DISTANCE)
        if lanelet is not None:
            raise InputError(
                f"{self._path}: lanelet {lanelet.id} belongs to an intersection. Intersections "
                "are out of scope: the planner and the rules are for highways. Use a highway "
                "scenario, or cut this one down to a stretch with no intersection."
            )
