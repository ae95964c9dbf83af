"""Small worlds, and the log of a made-up detector whose behaviour is known."""

import numpy as np
from scipy.special import ndtr

from stlams_ros.driving import columns as col

HEADER = "x,y,yaw,length,width,height,visibility,detected,error_x,error_y,error_yaw"
FLIP_RATE = 0.1


def world_of(*boxes, ego=(0.0, 0.0, 0.0), n=1):
    """Return n copies of a world. A box is (x, y, yaw), or that and a length and a width."""
    world = np.zeros((n, len(boxes) + 1, col.VEHICLE_WIDTH))
    for slot, box in enumerate([ego, *boxes]):
        world[:, slot, [col.X, col.Y, col.YAW, col.LENGTH, col.WIDTH]] = (*box, 4.0, 2.0)[:5]
    world[:, :, [col.PRESENT, col.HEIGHT, col.SPEED]] = 1.0, 1.6, 20.0
    return world


def car_features(x, y=0.0, yaw=0.0, n=1):
    return np.tile([x, y, yaw, 4.5, 1.9, 1.6, 4.0], (n, 1))


def true_chance(x, y):
    return ndtr(2.0 - np.hypot(x, y) / 20)


def made_up_rows(n, seed=0):
    """Errors in x have the bias 0.02 x; in both x and y their standard deviation is 0.2."""
    rng = np.random.default_rng(seed)
    x, y = rng.uniform(-60, 60, n), rng.uniform(-20, 20, n)
    sizes = rng.normal([4.5, 1.9, 1.6], 0.1, (n, 3))
    detected = rng.random(n) < true_chance(x, y)
    errors = rng.normal(0, [0.2, 0.2, 0.05], (n, 3))
    errors[:, 0] += 0.02 * x
    errors[:, 2] -= np.pi * np.sign(errors[:, 2]) * (rng.random(n) < FLIP_RATE)
    errors[~detected] = np.nan
    yaw, visibility = rng.uniform(-3, 3, n), rng.integers(1, 5, n)
    return np.column_stack([x, y, yaw, sizes, visibility, detected, errors]).round(3)


def write_log(path, rows, without=()):
    kept = [i for i, name in enumerate(HEADER.split(",")) if name not in without]
    lines = [HEADER.split(","), *(["" if np.isnan(v) else f"{v:g}" for v in row] for row in rows)]
    path.write_text("".join(",".join(line[i] for i in kept) + "\n" for line in lines))
    return path
