"""Starts, updates and ends one track for each vehicle. A detection's slot says whose it is."""

import math
from typing import NamedTuple

import numpy as np
from numba import njit

from stlams_ros.driving import columns as col
from stlams_ros.driving.road import Road, to_lane, to_map
from stlams_ros.driving.tracker.free import heading_of_axis, note_axis, predict_free
from stlams_ros.driving.tracker.imm import (
    MEAN,
    PROBABILITY,
    advance,
    bank_width,
    combined_mean,
    correct,
    mix,
)
from stlams_ros.driving.tracker.lateral import (
    aim_modes,
    follow_lane_change,
    predict_across,
    set_offsets,
)
from stlams_ros.driving.tracker.models import (
    ACROSS_MODES,
    ACROSS_SIZE,
    ALONG_MODES,
    ALONG_SIZE,
    GAINS,
    LANES,
    Models,
    build_models,
)
from stlams_ros.driving.tracker.settings import TrackerSettings
from stlams_ros.sampling.system import State

# What a track remembers beside its two filters. The box is length, width and height. Only a
# free track has the two columns of an axis.
_LIVE, _MISSES, _LANE, _BOX, _AXIS = 0, 1, 2, 3, 6
# A new track is taken to move with the ego, give or take this much.
_UNKNOWN_SPEED_SD = 15.0  # m/s
_UNKNOWN_ACCELERATION_SD = 1.5  # m/s²
_UNKNOWN_DRIFT_SD, _UNKNOWN_FREE_DRIFT_SD = 0.5, 2.0  # m/s across the road
_KNOWN_SD = 0.1  # of each element of the true state that the first step gives
_KEEP_LANE_PRIOR = 0.9
_HEADING_SPEED = 3.0  # m/s; below it the direction of a noisy velocity says nothing
_SCRATCH_WIDTH = bank_width(ALONG_SIZE)


class Tracks(NamedTuple):
    vehicles: np.ndarray  # (n, slots, VEHICLE_WIDTH)
    predictions: np.ndarray  # (n, slots - 1, horizon + 1, 2): s and d, from now on


class Tracker:
    def __init__(
        self, road: Road, dt: float, slots: int, horizon: int, settings: TrackerSettings
    ) -> None:
        self._road, self._others, self._horizon = road, slots - 1, horizon
        self._models = build_models(settings, dt)

    def reset(self, n: int) -> State:
        free, along = self._models.free, (ALONG_MODES, bank_width(ALONG_SIZE))
        across = along if free else (ACROSS_MODES, bank_width(ACROSS_SIZE))
        return {
            "notes": np.zeros((n, self._others, _AXIS + 2 * free)),
            "along": np.zeros((n, self._others, *along)),
            "across": np.zeros((n, self._others, *across)),
        }

    def step(self, state: State, t: int, detections: np.ndarray) -> tuple[State, Tracks]:
        notes, along, across = (state[name].copy() for name in ("notes", "along", "across"))
        tracks = Tracks(
            np.zeros(detections.shape), np.zeros((len(notes), self._others, self._horizon + 1, 2))
        )
        _track_all(self._road, self._models, t == 0, detections, notes, along, across, *tracks)
        return {"notes": notes, "along": along, "across": across}, tracks


@njit(cache=True, nogil=True)
def _start_unbound(bank: np.ndarray, means: tuple, sds: tuple) -> None:
    for mode in range(ALONG_MODES):
        for column in range(bank.shape[1]):
            bank[mode, column] = 0.0
        bank[mode, PROBABILITY] = 1.0 / ALONG_MODES
        for i in range(ALONG_SIZE):
            bank[mode, MEAN + i] = means[i]
            bank[mode, MEAN + ALONG_SIZE + i * (ALONG_SIZE + 1)] = sds[i] ** 2


@njit(cache=True, nogil=True)
def _start_across(bank: np.ndarray, d: float, drift: float, sds: tuple) -> None:
    for mode in range(ACROSS_MODES):
        keeps = mode // GAINS == 1
        bank[mode, PROBABILITY] = (
            _KEEP_LANE_PRIOR if keeps else (1 - _KEEP_LANE_PRIOR) / 2
        ) / GAINS
        bank[mode, MEAN], bank[mode, MEAN + 1] = d, drift
        bank[mode, MEAN + 2], bank[mode, MEAN + 5] = sds[0] ** 2, sds[1] ** 2
        bank[mode, MEAN + 3] = bank[mode, MEAN + 4] = 0.0


@njit(cache=True, nogil=True)
def _start_from_truth(free: bool, truth: np.ndarray, along: np.ndarray, across: np.ndarray) -> None:
    cos, sin = math.cos(truth[col.HEADING]), math.sin(truth[col.HEADING])
    speed, acceleration = truth[col.SPEED], truth[col.ACCELERATION]
    sds = (_KNOWN_SD, _KNOWN_SD, _KNOWN_SD)
    _start_unbound(along, (truth[col.S], speed * cos, acceleration * cos), sds)
    if free:
        _start_unbound(across, (truth[col.D], speed * sin, acceleration * sin), sds)
    else:
        _start_across(across, truth[col.D], speed * sin, (_KNOWN_SD, _KNOWN_SD))


@njit(cache=True, nogil=True)
def _start_late(
    models: Models, ego: np.ndarray, s: float, d: float, along: np.ndarray, across: np.ndarray
) -> None:
    sd, speed = math.sqrt(models.position_variance), ego[col.SPEED] * math.cos(ego[col.HEADING])
    _start_unbound(along, (s, speed, 0.0), (sd, _UNKNOWN_SPEED_SD, _UNKNOWN_ACCELERATION_SD))
    if models.free:
        _start_unbound(across, (d, 0.0, 0.0), (sd, _UNKNOWN_FREE_DRIFT_SD, _KNOWN_SD))
    else:
        _start_across(across, d, 0.0, (sd, _UNKNOWN_DRIFT_SD))


@njit(cache=True, nogil=True)
def _predict_along(along: np.ndarray, dt: float, kept: float, path: np.ndarray) -> None:
    """Write the expected s at each step of the horizon into `path[:, 0]`."""
    s, speed = combined_mean(along, 0), combined_mean(along, 1)
    acceleration = combined_mean(along, 2)
    for k in range(path.shape[0]):
        path[k, 0] = s
        later = speed + acceleration * dt
        if later * speed < 0.0:  # braking ends in a standstill, not in reverse
            later = acceleration = 0.0
        s += 0.5 * (speed + later) * dt
        speed, acceleration = later, acceleration * kept


@njit(cache=True, nogil=True)
def _report(
    road: Road,
    free: bool,
    notes: np.ndarray,
    along: np.ndarray,
    across: np.ndarray,
    track: np.ndarray,
) -> None:
    s, speed = combined_mean(along, 0), combined_mean(along, 1)
    d, drift = combined_mean(across, 0), combined_mean(across, 1)
    if not free:
        heading = math.atan2(
            drift, speed if speed < -_HEADING_SPEED else max(speed, _HEADING_SPEED)
        )
    elif math.hypot(speed, drift) > _HEADING_SPEED:
        heading = math.atan2(drift, speed)
    else:
        heading = heading_of_axis(notes[_AXIS:], speed, drift)
    track[col.X], track[col.Y], road_yaw = to_map(road, s, d)
    track[col.PRESENT], track[col.YAW] = 1.0, road_yaw + heading
    track[col.S], track[col.D], track[col.HEADING] = s, d, heading
    track[col.SPEED] = speed * math.cos(heading) + drift * math.sin(heading)
    track[col.ACCELERATION] = combined_mean(along, 2) * math.cos(heading)
    for i in range(3):
        track[col.LENGTH + i] = notes[_BOX + i]


@njit(cache=True, nogil=True)
def _filter_unbound(bank: np.ndarray, models: Models, position: float, scratch: np.ndarray) -> None:
    """Take one step. `position` is NaN for a miss, which leaves the prediction as it is."""
    mix(bank, ALONG_SIZE, models.persistence, scratch)
    advance(bank, ALONG_SIZE, models.along, scratch)
    if not math.isnan(position):
        correct(bank, ALONG_SIZE, position, models.position_variance, scratch)


@njit(cache=True, nogil=True)
def _filter_across(
    bank: np.ndarray, models: Models, aimed: np.ndarray, d: float, scratch: np.ndarray
) -> None:
    mix(bank, ACROSS_SIZE, models.persistence, scratch)
    advance(bank, ACROSS_SIZE, aimed, scratch)
    if not math.isnan(d):
        correct(bank, ACROSS_SIZE, d, models.position_variance, scratch)


@njit(cache=True, nogil=True)
def _track_all(
    road: Road,
    models: Models,
    first_step: bool,
    detections: np.ndarray,
    all_notes: np.ndarray,
    all_along: np.ndarray,
    all_across: np.ndarray,
    tracks: np.ndarray,
    predictions: np.ndarray,
) -> None:
    scratch, targets, aimed = np.empty(_SCRATCH_WIDTH), np.empty(LANES), models.across.copy()
    for row in range(detections.shape[0]):
        ego = detections[row, col.EGO]
        for column in range(col.VEHICLE_WIDTH):
            tracks[row, col.EGO, column] = ego[column]
        for other in range(all_notes.shape[1]):
            seen, notes = detections[row, other + 1], all_notes[row, other]
            detected, live = seen[col.PRESENT] > 0.0, notes[_LIVE] > 0.0
            notes[_MISSES] = 0.0 if detected else notes[_MISSES] + 1.0
            if not detected and (not live or notes[_MISSES] > models.max_misses):
                notes[_LIVE] = 0.0
                continue
            along, across = all_along[row, other], all_across[row, other]
            s = d = math.nan
            if detected:
                near = combined_mean(along, 0) if live else ego[col.S]
                s, d, road_yaw = to_lane(road, seen[col.X], seen[col.Y], near)
                for i in range(3):
                    notes[_BOX + i] = seen[col.LENGTH + i]
                if models.free:
                    note_axis(notes[_AXIS:], seen[col.YAW] - road_yaw, not live)
            if live and models.free:
                _filter_unbound(along, models, s, scratch)
                _filter_unbound(across, models, d, scratch)
            elif live:
                was_s, was_d = combined_mean(along, 0), combined_mean(across, 0)
                aim_modes(road, was_s, was_d, combined_mean(along, 1), targets)
                set_offsets(aimed, targets)
                _filter_unbound(along, models, s, scratch)
                _filter_across(across, models, aimed, d, scratch)
            elif first_step:
                _start_from_truth(models.free, seen, along, across)
            else:
                _start_late(models, ego, s, d, along, across)

            track, path = tracks[row, other + 1], predictions[row, other]
            _report(road, models.free, notes, along, across, track)
            _predict_along(along, models.dt, models.acceleration_kept, path)
            notes[_LIVE], speed = 1.0, combined_mean(along, 1)
            if models.free:
                predict_free(road, track[col.D], speed, combined_mean(across, 1), models.dt, path)
                continue
            lane = aim_modes(road, track[col.S], track[col.D], speed, targets)
            if live and lane != notes[_LANE]:
                follow_lane_change(across, lane > notes[_LANE])
            notes[_LANE] = lane
            predict_across(across, models.across, targets, path)
