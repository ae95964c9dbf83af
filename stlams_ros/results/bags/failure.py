"""One failure as a bag: a continuous drive from t = 0, in simulated time."""

import math
import re
from collections import deque
from pathlib import Path
from typing import Any

import numpy as np

from stlams_ros.driving import columns as col
from stlams_ros.results.bags import markers
from stlams_ros.results.bags.geometry import BASE_LINK, header, pose, rotation, stamp, vector
from stlams_ros.results.bags.stack_topics import Recording
from stlams_ros.results.bags.writer import Bag, make
from stlams_ros.results.drives import Drive, Scene

_OURS = re.compile(r"/(clock|tf|odom|markers/.*|stlams/.*)")
_EXACT = np.zeros(36)  # a covariance
_COMMAND = slice(col.COMMAND_WIDTH)  # older run folders have more columns
_LEFT_EMPTY: dict[str, dict[str, Any]] = {
    "CommandBatch": {"expected": np.zeros(0)},
    "WorldBatch": {
        "terminated": np.zeros(0, np.uint8),
        "count_names": [],
        "counts": np.zeros(0, np.int64),
        "expected": np.zeros(0),
    },
}


def write_failure_bag(
    path: Path, drive: Drive, scene: Scene, wheelbase: float, recording: Recording | None = None
) -> None:
    """`recording` holds the topics of a user's stack."""
    own = deque(recording.in_drive_time() if recording else ())
    with Bag(path) as bag:
        for t, world in enumerate(drive.world):
            time = round(t * scene.dt * 1e9)
            # The clock goes first, so that a player's listeners know the time of all the rest.
            bag.write("/clock", time, make("rosgraph_msgs/Clock", stamp(time)))
            if t == 0:
                bag.write("/markers/road", time, markers.road(drive, scene), latched=True)
            messages = _ego(world[col.EGO], wheelbase, time) | _truth(drive, scene, t, time)
            if t < len(drive.commands):
                messages |= _stack(drive, scene, t, time)
            for topic, message in messages.items():
                bag.write(topic, time, message)
            while own and own[0][0] < round((t + 1) * scene.dt * 1e9):
                when, (name, kind, _, latched), store, data = own.popleft()
                name = f"/stack{name}" if _OURS.fullmatch(name) else name
                bag.write_foreign(name, when, kind, store, data, latched)


def _ego(ego: np.ndarray, wheelbase: float, time: int) -> dict[str, Any]:
    """`base_link` is the rear axle's centre, as in Autoware. Our position is the box's centre."""
    yaw = ego[col.YAW]
    x, y = ego[col.X] - wheelbase / 2 * math.cos(yaw), ego[col.Y] - wheelbase / 2 * math.sin(yaw)
    transform = make("geometry_msgs/Transform", vector(x, y, 0.0), rotation(yaw))
    stamped = make("geometry_msgs/TransformStamped", header(time), BASE_LINK, transform)
    speed, turning = vector(ego[col.SPEED], 0.0, 0.0), vector(0.0, 0.0, ego[col.YAW_RATE])
    twist = make("geometry_msgs/Twist", speed, turning)
    odometry = make(
        "nav_msgs/Odometry",
        header(time),
        BASE_LINK,
        make("geometry_msgs/PoseWithCovariance", pose(x, y, 0.0, yaw), _EXACT),
        make("geometry_msgs/TwistWithCovariance", twist, _EXACT),
    )
    return {"/tf": make("tf2_msgs/TFMessage", [stamped]), "/odom": odometry}


def _truth(drive: Drive, scene: Scene, t: int, time: int) -> dict[str, Any]:
    led_here = drive.commands[t - 1, _COMMAND] if t else np.zeros(col.COMMAND_WIDTH)
    world = _ours("WorldBatch", t, scene, **_vehicles(drive.world[t]), commands=led_here)
    return {
        "/markers/vehicles": markers.vehicles(drive, scene, t, time),
        "/stlams/world": world,
        "/stlams/robustness": make("std_msgs/Float64", drive.robustness[t]),
    }


def _stack(drive: Drive, scene: Scene, t: int, time: int) -> dict[str, Any]:
    predicted = {"points": drive.predictions.shape[2], "predictions": drive.predictions[t].ravel()}
    return {
        "/markers/detections": markers.detections(drive, t, time),
        "/markers/predictions": markers.predictions(drive, t, time),
        "/stlams/detections": _ours("DetectionBatch", t, scene, **_vehicles(drive.detections[t])),
        "/stlams/tracks": _ours("TrackBatch", t, scene, **_vehicles(drive.tracks[t]), **predicted),
        "/stlams/commands": _ours("CommandBatch", t, scene, commands=drive.commands[t, _COMMAND]),
    }


def _vehicles(rows: np.ndarray) -> dict[str, Any]:
    return {"slots": len(rows), "vehicles": rows.ravel()}


def _ours(kind: str, t: int, scene: Scene, **fields: Any) -> Any:
    """Return the message that the nodes would exchange about a batch of this one rollout."""
    rows = np.zeros(1, np.uint32)
    fields |= {"batch": 0, "step": t, "time": t * scene.dt, "rows": rows}
    return make(f"stlams_ros/{kind}", **_LEFT_EMPTY.get(kind, {}), **fields)
