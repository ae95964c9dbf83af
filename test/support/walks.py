"""Small systems whose chance of failure is known exactly."""

import numpy as np
from scipy.special import ndtr


class Walk:
    """x starts at 0 and moves by `move(x, noise)`. y is always 2."""

    dt = 1.0

    def __init__(self, move=None, steps=40):
        self.move = move or gaussian
        self.steps = steps

    def reset(self, n, noise):
        return {"x": np.zeros(n), "y": np.full(n, 2.0)}

    def step(self, state, t, noise):
        return {**state, "x": self.move(state["x"], noise)}

    def signals(self, state):
        return state


def gaussian(x, noise):
    return x + noise.normal()


def counting(x, noise):
    return x + (noise.uniform() < 0.2)


def coin(x, noise):
    return x + np.where(noise.uniform() < 0.5, 1, -1)


# name: (system, formula, probability)
EXACT = {
    "plain": (Walk(), "always (x < 24)", 1.06996e-4),
    "deep": (Walk(), "always (x < 30)", 1.43838e-6),
    "deeper": (Walk(), "always (x < 38)", 1.20022e-9),
    "ties": (Walk(counting), "always (x < 19.5)", 2.16919e-5),
    "recovering": (Walk(coin), "always[0,37] eventually[0,3] (x < 20.5)", 2.28457e-4),
    "plateau": (Walk(), "always ((x < 24) and (y > 0))", 1.06996e-4),
}


def crossing_probability(bound, steps=40, keep=1.0, drift=0.0):
    """The chance that x' = keep * x + drift + N(0, 1) reaches `bound` from 0, by quadrature."""
    width = 0.05
    grid = np.arange(bound - width / 2, -7 * steps**0.5 - abs(drift) * steps, -width)
    means = keep * np.append(grid, 0.0) + drift
    density = width * np.exp(-0.5 * (grid - means[:, None]) ** 2) / np.sqrt(2 * np.pi)
    chance = np.zeros(len(means))
    for _ in range(steps):
        chance = ndtr(means - bound) + density @ chance[:-1]
    return chance[-1]


def assert_unbiased(estimates, exact):
    """The mean is within 4 standard errors, and those are small enough for that to mean much."""
    error = np.std(estimates, ddof=1) / np.sqrt(len(estimates))
    assert error < 0.2 * exact
    assert abs(np.mean(estimates) - exact) < 4 * error
