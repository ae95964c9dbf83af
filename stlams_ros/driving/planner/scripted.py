"""The planner of an ego that is left to the storyboard."""

import numpy as np

from stlams_ros.driving import columns as col
from stlams_ros.driving.planner.mpc import Plan
from stlams_ros.driving.tracker import Tracks
from stlams_ros.sampling.system import State


class Scripted:
    """Its commands are zeros, which nothing obeys."""

    def reset(self, n: int) -> State:
        return {}

    def step(self, state: State, t: int, tracks: Tracks) -> tuple[State, Plan]:
        n = len(tracks.vehicles)
        return {}, Plan(np.zeros((n, col.COMMAND_WIDTH)), np.zeros((n, col.WAYPOINTS, 3)))
