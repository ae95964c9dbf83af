"""Small made-up scenarios, as recordings and as files."""

from dataclasses import replace
from pathlib import Path

import numpy as np
from commonroad.common.file_reader import CommonRoadFileReader
from commonroad.common.file_writer import CommonRoadFileWriter, OverwriteExistingFile

from stlams_ros.driving import columns as c
from stlams_ros.driving.scenario.commonroad.recording import Problem, Recording, Track
from stlams_ros.driving.scenario.commonroad.write import write_recording
from stlams_ros.driving.scenario.model import Lanelet

LANE_CHANGE = Path(__file__).resolve().parents[2] / "config" / "lane_change.xml"
DT = 0.1
LANE_WIDTH = 3.5
LENGTH, WIDTH = 4.0, 2.0


def lanelet(number, centre, kind="highway", limit=np.inf, successors=()):
    """A lanelet about the polyline `centre`."""
    ends = np.array(centre, dtype=float)
    along = np.linspace(0, len(ends) - 1, 40 * (len(ends) - 1) + 1) if len(ends) < 5 else None
    if along is not None:
        ends = np.column_stack([np.interp(along, range(len(ends)), axis) for axis in ends.T])
    dx, dy = np.gradient(ends, axis=0).T
    to_left = LANE_WIDTH / 2 * np.column_stack([-dy, dx]) / np.hypot(dx, dy)[:, None]
    kinds = frozenset({kind})
    return Lanelet(number, ends + to_left, ends - to_left, tuple(successors), kinds, limit, False)


def lanes(*kinds, limit=np.inf):
    """Straight lanes along x, from the right; the first is centred on y = 0."""
    return [
        lanelet(i + 1, [(0, i * LANE_WIDTH), (400, i * LANE_WIDTH)], kind, limit)
        for i, kind in enumerate(kinds or ("highway", "highway"))
    ]


def car(number, x, y, speed, steps=20, first_step=0, kind="car", braking=0.0, vy=0.0, yaw=None):
    """A car that drives along x, or against it if its speed is negative."""
    t = DT * np.arange(steps + 1)
    vx = speed - braking * t
    rows = np.zeros((len(t), c.VEHICLE_WIDTH))
    rows[:, [c.PRESENT, c.ACCELERATION, c.LENGTH, c.WIDTH]] = 1.0, -braking, LENGTH, WIDTH
    rows[:, c.X], rows[:, c.Y] = x + speed * t - braking * t**2 / 2, y + vy * t
    rows[:, c.YAW], rows[:, c.SPEED] = np.arctan2(vy, vx), np.hypot(vx, vy)
    if yaw is not None:
        rows[:, c.YAW], rows[:, c.SPEED] = yaw, vx
    return Track(number, kind, first_step, rows)


def parked(number, x, y):
    return replace(car(number, x, y, 0.0, steps=0, kind="parkedVehicle"), static=True)


def recording(tracks, lanelets=None, ego=None):
    problems = () if ego is None else (Problem(ego, goal_step=len(ego.rows) - 1),)
    return Recording(Path("made-up.xml"), DT, tuple(lanelets or lanes()), tuple(tracks), problems)


def saved(made_up, folder):
    path = folder / "scenario.xml"
    write_recording(replace(made_up, path=path), "MadeUp")
    return path


def edited(folder, old, new, count=1):
    """A copy of the lane change with a piece of its text replaced. Indentation is ignored."""
    text = "".join(line.strip() for line in LANE_CHANGE.read_text().splitlines())
    assert old in text
    path = folder / "edited.xml"
    path.write_text(text.replace(old, new, count))
    return path


def mapped(original, move):
    """The recording under `move`, a smooth map of complex numbers x + iy."""

    def points(xy):
        z = move(xy[..., 0] + 1j * xy[..., 1])
        return np.stack([z.real, z.imag], axis=-1)

    def track(one):
        rows = one.rows.copy()
        z = rows[:, c.X] + 1j * rows[:, c.Y]
        rows[:, c.YAW] = np.angle(move(z + 1e-3 * np.exp(1j * rows[:, c.YAW])) - move(z))
        rows[:, [c.X, c.Y]] = points(rows[:, [c.X, c.Y]])
        return replace(one, rows=rows)

    def bound(xy):
        x = np.linspace(xy[0, 0], xy[-1, 0], 241)
        return points(np.column_stack([x, np.interp(x, *xy.T)]))

    return replace(
        original,
        lanelets=tuple(
            replace(one, left=bound(one.left), right=bound(one.right)) for one in original.lanelets
        ),
        tracks=tuple(map(track, original.tracks)),
        problems=tuple(
            replace(one, start=track(one.start), goal_position=points(one.goal_position))
            for one in original.problems
        ),
    )


def bent(radius):
    """Bends the line y = 1.75 to the left, keeping distances along it."""
    return lambda z: -1j * (radius - (z.imag - 1.75)) * np.exp(1j * z.real / radius)


USUAL_NAMES = ("ZAM_MadeUp-1.pb", "ZAM_MadeUp-1_1_T-1.pb", "ZAM_MadeUp-1_1_T-1-SC.pb")


def three_files(folder, names=USUAL_NAMES):
    tracks = [car(11, 80, 3.5, 20, kind="truck"), parked(12, 200, 3.5)]
    xml = saved(
        recording(tracks, lanes("exitRamp", "highway", limit=25.0), car(10, 9, 3.5, 9)), folder
    )
    writer = CommonRoadFileWriter(*CommonRoadFileReader(xml).open(), "a", "b", "c", set())
    paths = [folder / name for name in names]
    parts = writer.write_map_to_file, writer.write_dynamic_to_file, writer.write_scenario_to_file
    for write, path in zip(parts, paths, strict=True):
        write(str(path), OverwriteExistingFile.ALWAYS)
    return xml, *paths
