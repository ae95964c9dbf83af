"""The storyboard's tables and state, as NumPy records whose fields all have eight bytes.

Positions are those of OpenSCENARIO's reference point, with s and t along the OpenDRIVE reference
line. Any field of a table may depend on the parameters, and is then filled in for each rollout.
"""

from enum import IntEnum
from typing import Any, NamedTuple

import numpy as np
from numba import njit

from stlams_ros.driving.road import ReferenceLine

# These functions allocate nothing, and counting references to a Story's arrays at every call
# would take most of their time. Python calls only one, so the rest are spared slow wrappers.
_OPTIONS: dict[str, Any] = {"error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}
kernel = njit(no_cpython_wrapper=True, **_OPTIONS)  # type: ignore[call-overload]
outer_kernel = njit(cache=True, nogil=True, **_OPTIONS)

Record = Any  # one row of a table; Numba reads its fields as attributes
NONE = -1  # in a field that holds an index
NEVER = -1.0  # in a field that holds a time
EGO = 0
STORYBOARD, INIT = 0, 1  # the first two elements
MAX_PENDING = 24  # changes of one condition that may wait for its delay to pass


def _record(whole: str, real: str) -> np.dtype:
    return np.dtype([(n, np.int64) for n in whole.split()] + [(n, float) for n in real.split()])


class Shape(IntEnum):
    STEP = 0
    LINEAR = 1
    SINUSOIDAL = 2
    CUBIC = 3


class Dimension(IntEnum):
    TIME = 0
    DISTANCE = 1
    RATE = 2


class Reference(IntEnum):
    """What an action's target is relative to."""

    ABSOLUTE = 0
    DELTA = 1
    FACTOR = 2
    UNSET = 3


class Frame(IntEnum):
    ENTITY = 0
    ROAD = 1
    LANE = 2


class Direction(IntEnum):
    TOTAL = 0
    LONGITUDINAL = 1
    LATERAL = 2


class Timing(IntEnum):
    UNTIMED = 0
    RELATIVE = 1
    ABSOLUTE = 2


class Place(IntEnum):
    WORLD = 0
    ROAD = 1
    LANE = 2
    TRAJECTORY = 3
    RELATIVE_WORLD = 4
    RELATIVE_OBJECT = 5
    RELATIVE_ROAD = 6
    RELATIVE_LANE = 7
    RELATIVE_ALONG_LANE = 8


class Act(IntEnum):
    """The kinds of action. Those from SPEED on last, and take a domain of their actor."""

    NOTHING = 0
    SET = 1
    ADD = 2
    MULTIPLY = 3
    CONTROL = 4
    TELEPORT = 5
    DELETE = 6
    SPEED = 7
    DISTANCE = 8
    SYNCHRONIZE = 9
    LANE_CHANGE = 10
    LANE_OFFSET = 11
    TRAJECTORY = 12


class Measure(IntEnum):
    """The kinds of condition. Those from DISTANCE on can come and go within one step."""

    TIME = 0
    VARIABLE = 1
    STATE = 2
    TRANSITION = 3
    SPEED = 4
    ACCELERATION = 5
    STANDSTILL = 6
    TRAVELED = 7
    END_OF_ROAD = 8
    HEADWAY = 9
    TIME_TO_COLLISION = 10
    DISTANCE = 11
    COLLISION = 12


class Rule(IntEnum):
    EQUAL = 0
    UNEQUAL = 1
    GREATER = 2
    AT_LEAST = 3
    LESS = 4
    AT_MOST = 5


class Edge(IntEnum):
    NONE = 0
    RISING = 1
    FALLING = 2
    EITHER = 3


class Priority(IntEnum):
    PARALLEL = 0
    OVERRIDE = 1
    SKIP = 2


class Phase(IntEnum):
    """A storyboard element's state. It is idle until its parent runs."""

    IDLE = 0
    STANDBY = 1
    RUNNING = 2
    COMPLETE = 3


class Transition(IntEnum):
    START = 0
    END = 1
    STOP = 2
    SKIP = 3


class Fault(IntEnum):
    """Why a rollout cannot go on. `Clock.culprit` is a row of the table named here."""

    NO_FAULT = 0
    NO_SUCH_LANE = 1  # positions
    NO_TARGET_LANE = 2  # actions
    ABSENT_ENTITY = 3  # actions
    REVERSING = 4  # actions, or NONE at the start
    TOO_MANY_CHANGES = 5  # conditions


# The tables. Ranges of rows run from `first` up to, and not including, `last`.
SETUP = _record("scripted planned_from_start", "road_start road_length")
BODY = _record(
    "category",
    "centre_x centre_y length width height "
    "max_speed max_acceleration max_deceleration max_curvature wheelbase",
)
# An element's descendants follow it, up to `last`. One with an `action` is that action's leaf.
ELEMENT = _record(
    "parent last action priority max_runs start_first start_last stop_first stop_last", ""
)
# `first` and `last` range over `subjects`, the triggering entities. `other` is an entity, an
# element or a variable; `which` is a Phase, a Transition or a category of entity.
CONDITION = _record(
    "kind group edge rule queue first last all other which position frame direction freespace",
    "value delay",
)
SUBJECT = _record("entity", "")
ACTION = _record(
    "kind element actor other "
    "shape dimension reference continuous "  # of a transition to `target`
    "freespace frame leading "  # of a distance; leading is 1, -1 or 0 for either side
    "longitudinal lateral "  # of a controller: 1 to activate, 0 to deactivate, or NONE
    "position master_position first last timing",  # `first` and `last` range over segments
    "target value offset scale "
    "time_gap max_acceleration max_deceleration max_speed max_jerk max_braking_jerk "
    "tolerance master_tolerance steady_distance steady_time",
)
# `along` and `across` are x and y, s and t, or their differences from those of `other`.
POSITION = _record("kind other lane first last absolute oriented", "along across heading")
# A straight line from `start` to `end`, or with no `end` a clothoid. With no `start` it carries on.
SEGMENT = _record("start end", "turn curvature_start curvature_end length time_start time_end")
VARIABLE = _record("", "value")
# A lane over one piece of road, in which its centre and width are linear. Its id is 0 if it is
# not there. Ids count as if the whole road ran with s, and `sign` is -1 where the file's does not.
LANE = _record("id sign driving traffic", "start centre centre_slope width width_slope")

# How the ego's road lies beside the reference line, for each of `Clock.carriageway`: it runs
# parallel, `centre` to the left, with s or against it, and its own s starts from `origin`.
CARRIAGEWAY = _record("", "origin direction centre")

# The state of a rollout.
CLOCK = _record(
    "sample terminated pending fault culprit planned_speed planned_path carriageway",
    "time acceleration yaw_rate",
)
ENTITY = _record(
    "present changed lane speed_action path_action segment approach",
    "time x y yaw s t heading speed acceleration yaw_rate offset "
    "odometer still_since off_road_since "
    "speed_from speed_to speed_progress speed_span "  # of a speed transition
    "goal goal_s master_goal master_goal_s "  # of a synchronization: odometer readings, and s
    "path_from path_to path_progress path_span "  # of a lateral transition, or along a segment
    "segment_x segment_y segment_yaw first_yaw last_yaw time_zero anchor_s anchor_t anchor_yaw",
)
STATUS = _record("phase runs last_sample first_sample", "started ended stopped skipped")
MEMORY = _record("armed last level pending", "pulse seen")


class Story(NamedTuple):
    """All that the kernels see of one rollout."""

    line: ReferenceLine
    lanes: np.ndarray  # (pieces, lanes)
    bodies: np.ndarray
    elements: np.ndarray
    conditions: np.ndarray
    subjects: np.ndarray
    actions: np.ndarray
    positions: np.ndarray
    segments: np.ndarray
    setup: Record
    max_yaw_rate: float
    clock: Record
    entities: np.ndarray
    statuses: np.ndarray
    memories: np.ndarray
    queues: np.ndarray  # (delayed conditions, MAX_PENDING) times at which changes are due
    variables: np.ndarray


@kernel
def fail(clock: Record, fault: Fault, culprit: int) -> None:
    """Note the first fault of a rollout."""
    if clock.fault == Fault.NO_FAULT:
        clock.fault, clock.culprit = fault.value, culprit
