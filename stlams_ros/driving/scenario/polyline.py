"""Measures of polylines, each a (K, 2) array of points."""

import numpy as np


def distances(points: np.ndarray) -> np.ndarray:
    """Return the distance along the line to each of its points."""
    return np.concatenate([[0.0], np.cumsum(np.hypot(*np.diff(points, axis=0).T))])


def resample(points: np.ndarray, count: int) -> np.ndarray:
    """Return `count` evenly spaced points, both ends included."""
    along = distances(points)
    return at_distances(points, np.linspace(0.0, along[-1], count))


def at_distances(points: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    """Return the points that lie the `wanted` distances along the line."""
    along = distances(points)
    return np.column_stack([np.interp(wanted, along, points[:, axis]) for axis in (0, 1)])


def directions(points: np.ndarray) -> np.ndarray:
    """Return the line's unwrapped yaw at each point."""
    dx, dy = np.gradient(points, axis=0).T
    return np.unwrap(np.arctan2(dy, dx))


def shifted_left(points: np.ndarray, offset: float) -> np.ndarray:
    """Return the parallel line `offset` to the left."""
    yaw = directions(points)
    return points + offset * np.column_stack([-np.sin(yaw), np.cos(yaw)])


def turn(from_yaw: np.ndarray | float, to_yaw: np.ndarray | float) -> np.ndarray:
    """Return the signed angle of the shorter turn from one yaw to another."""
    return (np.subtract(to_yaw, from_yaw) + np.pi) % (2.0 * np.pi) - np.pi


def rate(values: np.ndarray, dt: float) -> np.ndarray:
    """Return the change over the step that ends at each sample; the first copies the second."""
    rates = np.diff(values) / dt
    return np.concatenate([rates[:1], rates]) if len(rates) else np.zeros(1)
