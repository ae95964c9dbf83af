"""Trials of whether the stack drives at all. A car that never moves passes most rules."""

import math

import numpy as np

from stlams_ros.driving import columns as col
from stlams_ros.driving.road import to_map
from stlams_ros.errors import RunError
from stlams_ros.nodes.bridge.inputs import Setting
from stlams_ros.nodes.bridge.memory import Memory, RecordedStep
from stlams_ros.nodes.bridge.motion import moved
from stlams_ros.nodes.bridge.observation import Observation
from stlams_ros.nodes.bridge.stack_copy import StackCopy

_STANDING, _STEADY = 0.3, 0.05  # m/s and m/s²
_ONSET = 0.5  # s in which a command to stop may not show yet
_LONGEST_STOP = 30.0  # s
_HEADWAY, _LEAST_GAP = 1.5, 5.0  # s and m, to the car that is put in the way
_FAR = 500.0  # m
_ERRORS = 4  # standard errors, by which noisy answers must differ


def drive_at_a_car(
    copy: StackCopy, setting: Setting, turns: list[RecordedStep]
) -> list[RecordedStep]:
    """Return the start of the check's rollout again, with a standing car in the way."""
    turns = turns[: max(int(_HEADWAY / setting.vehicle.dt), 1)]
    if not turns or len(turns[0].observation.vehicles) < 2:  # the messages have no slot for one
        return []
    car = _car_ahead(turns[0].observation.vehicles[col.EGO], setting)
    return _drive(copy, [_with_car(turn.observation, car) for turn in turns])


def check_conduct(
    copy: StackCopy,
    setting: Setting,
    turns: list[RecordedStep],
    blocked: list[RecordedStep],
    is_noisy: bool,
) -> list[str]:
    """Raise if the stack never moves, and return warnings. `turns` are the check's rollout."""
    usual, tolerance = turns[: len(blocked)], setting.stack.tolerance
    is_blind = bool(blocked) and not _differ(blocked, usual, tolerance, is_noisy)
    if is_blind:  # the scenario's own traffic may already have called for all that it can do
        clear = _drive(copy, [_cleared(turn.observation) for turn in usual])
        is_blind = not _differ(blocked, clear, tolerance, is_noisy)
    handover, dt = setting.handover, setting.vehicle.dt
    if _only_stops(turns[handover:], setting):
        # One that heeds the traffic may have been right to stop, and gets no longer than it had.
        steps = len(turns) - handover
        most = max(steps, round(_LONGEST_STOP / dt) * is_blind)
        if _stops_on_a_clear_road(copy, setting, turns[: handover + 1], steps, most):
            raise RunError(
                "The stack never moves: even on a clear road it only brakes or stands, and a car "
                "that stands passes most rules. Is it engaged (stack.engaged_topic, "
                "stack.warm_up), and has it a route?"
            )
    if not is_blind:
        return []
    return [
        "The stack's answers did not change when a standing car was put in its way, "
        f"{_HEADWAY:g} s ahead. It may not see the objects, or may not be engaged."
    ]


def metres_driven(turns: list[RecordedStep], more_seconds: float = 0.0) -> float:
    """`more_seconds` follow the last observation: the stack is not shown a rollout's end."""
    egos = np.reshape([one.observation.vehicles[col.EGO] for one in turns], (-1, col.VEHICLE_WIDTH))
    between = np.hypot(np.diff(egos[:, col.X]), np.diff(egos[:, col.Y]))
    return float(between.sum() + more_seconds * egos[-1:, col.SPEED].sum())


def _only_stops(turns: list[RecordedStep], setting: Setting) -> bool:
    return bool(turns) and not any(_drives(turn, i, setting) for i, turn in enumerate(turns))


def _drives(turn: RecordedStep, steps: int, setting: Setting) -> bool:
    """Whether it speeds up or keeps going, so many steps after it has taken over."""
    stack, speed = setting.stack, turn.observation.vehicles[col.EGO, col.SPEED]
    has_acted = steps * setting.vehicle.dt >= _ONSET + stack.actuator_delay + stack.actuator_lag
    acceleration = turn.command[col.COMMAND_ACCELERATION]
    return acceleration > _STEADY or (has_acted and speed > _STANDING and acceleration > -_STEADY)


def _stops_on_a_clear_road(
    copy: StackCopy, setting: Setting, lead_in: list[RecordedStep], least: int, most: int
) -> bool:
    """The others are left far behind. `lead_in` ends with the first step that the stack drives."""
    copy.restore(Memory())
    for observation, _ in lead_in[:-1]:
        copy.drive(_cleared(observation))
    shown, vehicle = _cleared(lead_in[-1].observation), setting.vehicle
    ego = shown.vehicles[col.EGO].tolist()
    for step in range(most):
        vehicles = shown.vehicles.copy()
        vehicles[col.EGO] = ego
        command = copy.drive(shown._replace(vehicles=vehicles))
        if _drives(copy.turns[-1], step, setting):
            return False
        ego = moved(ego, command[:2], vehicle.dt, vehicle)
        if step + 1 >= least and ego[col.SPEED] < _STANDING:
            return True
    return False


def _cleared(observation: Observation) -> Observation:
    vehicles = observation.vehicles.copy()
    yaw = vehicles[col.EGO, col.YAW]
    behind = -_FAR * np.array([math.cos(yaw), math.sin(yaw)])
    vehicles[1:, [col.X, col.Y]] += behind
    return Observation(vehicles, observation.paths + behind)


def _car_ahead(ego: np.ndarray, setting: Setting) -> np.ndarray:
    car = ego.copy()
    car[col.S] += ego[col.LENGTH] + max(_HEADWAY * ego[col.SPEED], _LEAST_GAP)
    car[[col.X, col.Y, col.YAW]] = to_map(setting.road, car[col.S], car[col.D])
    car[[col.SPEED, col.ACCELERATION, col.YAW_RATE, col.HEADING]] = 0.0
    return car


def _with_car(observation: Observation, car: np.ndarray) -> Observation:
    """It takes the first vehicle's slot."""
    vehicles, paths = observation.vehicles.copy(), observation.paths.copy()
    vehicles[1], paths[0] = car, car[[col.X, col.Y]]
    return Observation(vehicles, paths)


def _drive(copy: StackCopy, observations: list[Observation]) -> list[RecordedStep]:
    copy.restore(Memory())
    return [RecordedStep(observation, copy.drive(observation)) for observation in observations]


def _differ(
    first: list[RecordedStep], second: list[RecordedStep], tolerance: float, is_noisy: bool
) -> bool:
    apart = np.subtract([one.command for one in first], [one.command for one in second])[:, :2]
    if not is_noisy:
        return bool((np.abs(apart) > tolerance).any())
    error = apart.std(axis=0) / math.sqrt(len(apart))
    return bool((np.abs(apart.mean(axis=0)) > tolerance + _ERRORS * error).any())
