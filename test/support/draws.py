"""Systems whose chance of failure sits in a few draws, and is known exactly."""

import numpy as np
from scipy import stats
from scipy.special import ndtr
from support.walks import Walk, crossing_probability


class Drawn:
    """x goes evenly from 0 to `target(z)`, of normals z drawn at the start, plus any `walk`."""

    dt = 1.0

    def __init__(self, target, size, walk=0.0, steps=20):
        self.target, self.size, self.walk, self.steps = target, size, walk, steps

    def reset(self, n, noise):
        return {"x": np.zeros(n), "z": noise.normal(self.size)}

    def step(self, state, t, noise):
        x = state["x"] + self.target(state["z"]) / self.steps
        return {**state, "x": x + self.walk * noise.normal() if self.walk else x}

    def signals(self, state):
        return {"x": state["x"]}


def total(z):
    return z.sum(axis=1)


def farthest(z):
    return np.abs(z).max(axis=1)


def pareto(z):
    return ndtr(-z[:, 0]) ** -0.5


def drift(z):
    return 10 * z[:, 0]


def losing(x, noise):
    return np.where(noise.uniform() < 0.04, x + 1, 0.0)


def jolting(x, noise):
    return noise.uniform() ** -0.5


def run_probability(chance, length, steps):
    """The chance of `length` events in a row."""
    runs = np.eye(length)[0]
    for _ in range(steps):
        runs = np.append((1 - chance) * runs.sum(), chance * runs[:-1])
    return 1 - runs.sum()


def drift_probability(bound, sd, steps):
    """The chance that a walk with a normal drift reaches `bound`, by quadrature over the drift."""
    z = np.arange(-2, 8, 0.25)
    chances = [crossing_probability(bound, steps, drift=sd * each) for each in z]
    return float(0.25 * stats.norm.pdf(z) @ chances)


def exact_cases():
    """Return for each name the system, the formula and the probability."""
    return {
        "a sum of 12 parameters": (Drawn(total, 12), "always (x < 16)", ndtr(-16 / 12**0.5)),
        "four ways to fail": (
            Drawn(farthest, 2),
            "always (x < 4.9)",
            1 - (1 - 2 * ndtr(-4.9)) ** 2,
        ),
        "a drift and a walk": (
            Drawn(drift, 1, walk=1.0),
            "always (x < 50)",
            drift_probability(50, 0.5, 20),
        ),
        "a heavy-tailed parameter": (Drawn(pareto, 1), "always (x < 700)", 700.0**-2),
        "a heavy-tailed jolt": (Walk(jolting, 20), "always (x < 3000)", 1 - (1 - 3000.0**-2) ** 20),
        "five misses in a row": (
            Walk(losing, 25),
            "always (x < 4.5)",
            run_probability(0.04, 5, 25),
        ),
    }
