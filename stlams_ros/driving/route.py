"""The route that a stack is given: along the lane in which the ego starts, to the road's end."""

from typing import NamedTuple

import numpy as np

from stlams_ros.driving.lanelet_map import Section, sections
from stlams_ros.driving.road import MAIN_LANE, Road, grid_index, lane_at, points_to_map

_END_MARGIN = 20.0  # m, since a planner refuses a goal at which the vehicle sticks out of the map


class Route(NamedTuple):
    poses: np.ndarray  # (points, 3): x, y and yaw on the lane's centre; the last is the goal
    lanelets: list[tuple[int, list[int]]]  # in each section: the one to take, and all that will do


def route_from(road: Road, s: float, d: float) -> Route:
    """Return the route on a single road. Where its lane ends, it moves to the nearest main one."""
    start, lane = min(grid_index(road, s), len(road.x) - 2), lane_at(road, s, d)
    centres = (road.left + road.right) / 2
    offsets, taken = np.zeros(len(road.x)), list[tuple[Section, int, list[int]]]()
    for section in sections(road):
        if section.last <= start:
            continue
        main = [k for k in section.ids if road.kind[k, section.first] == MAIN_LANE]
        if lane not in section.ids:
            if not main:
                break
            here = centres[:, section.first]
            lane = main[np.abs(here[main] - here[lane]).argmin()]
        offsets[section.first :] = centres[lane, section.first :]
        taken.append((section, lane, sorted({lane, *main})))
    end = taken[-1][0].last if taken else start
    points = np.arange(start, max(start, end - round(_END_MARGIN / road.ds)) + 1)
    line = points_to_map(road, np.stack([road.s0 + road.ds * points, offsets[points]], axis=-1))
    lanelets = [
        (section.ids[lane], [section.ids[k] for k in lanes])
        for section, lane, lanes in taken
        if section.first < max(points[-1], start + 1)
    ]
    return Route(np.column_stack([line, road.yaw[points]]), lanelets)
