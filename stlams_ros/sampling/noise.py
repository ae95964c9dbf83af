"""Keyed noise: a draw is a hash of (seed, rollout key, step, stream, call number, element).

No generator state passes from one step or rollout to the next, so a rollout draws the same
numbers in any batch, process or engine. The hash chains the SplitMix64 output function (Steele,
Lea and Flood 2014).

A rollout may also have *moves*, the steps of a Markov chain that led to it. Each takes every draw
z, as a standard normal, to sqrt(1 - s^2) z + s xi. A move is 64 bits: the key of its xi, and s.
It leaves the draws of later keys alone, so that a clone's noise owes nothing to its parent's.
"""

import functools
import hashlib
import math
import operator

import numpy as np
from numba import njit

from stlams_ros.errors import InputError

_GOLDEN = np.uint64(0x9E3779B97F4A7C15)
_SPREADS = 255  # a move's lowest byte is s times this; 0 pads a row with fewer moves
_COUNTER = np.uint64(2**32 - 1)  # the bits of a key that number a repeat's rollouts
_EDGE = 2.0**-53
FIRST_SPREAD, _MIN_SPREAD = 0.6, 0.01
_ACCEPTANCE = 0.44


@njit(cache=True, nogil=True)
def _absorb(state: np.uint64, word: np.uint64) -> np.uint64:
    z = state + (word + np.uint64(1)) * _GOLDEN
    z = (z ^ (z >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    z = (z ^ (z >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return z ^ (z >> np.uint64(31))


@njit(cache=True, nogil=True)
def _unit(bits: np.uint64) -> float:
    """Map 64 random bits to the open interval (0, 1)."""
    return (float(bits >> np.uint64(12)) + 0.5) * 2.0**-52


@njit(cache=True, nogil=True)
def _draw(
    source: np.uint64, keys: np.ndarray, step: int, call: int, size: int, normal: bool
) -> np.ndarray:
    values = np.empty((len(keys), size))
    for row in range(len(keys)):
        state = _absorb(_absorb(_absorb(source, keys[row]), np.uint64(step)), np.uint64(call))
        for element in range(size):
            value = _unit(_absorb(state, np.uint64(2 * element)))
            if normal:  # Box-Muller
                turn = _unit(_absorb(state, np.uint64(2 * element + 1)))
                value = math.sqrt(-2.0 * math.log(value)) * math.cos(2.0 * math.pi * turn)
            values[row, element] = value
    return values


@njit(cache=True, nogil=True)
def _move(
    values: np.ndarray, source: np.uint64, keys: np.ndarray, moves: np.ndarray, step: int, call: int
) -> None:
    size = values.shape[1]
    for row in range(len(moves)):
        for depth in range(moves.shape[1]):
            move = moves[row, depth]
            spread = (move & np.uint64(_SPREADS)) / _SPREADS
            if spread == 0:
                break
            if keys[row] & _COUNTER > (move >> np.uint64(8)) & _COUNTER:
                continue
            kept = math.sqrt(1.0 - spread**2)
            state = _absorb(
                _absorb(_absorb(~np.uint64(source), move), np.uint64(step)), np.uint64(call)
            )
            for i in range(0, size, 2):  # both halves of Box-Muller, as this is the hot loop
                radius = spread * math.sqrt(-2.0 * math.log(_unit(_absorb(state, np.uint64(i)))))
                turn = 2.0 * math.pi * _unit(_absorb(state, np.uint64(i + 1)))
                values[row, i] = kept * values[row, i] + radius * math.cos(turn)
                if i + 1 < size:
                    values[row, i + 1] = kept * values[row, i + 1] + radius * math.sin(turn)


def moves_of(keys: np.ndarray, spread: float) -> np.ndarray:
    """Return a move for each rollout key, whose counter is below 2^32, with s near `spread`."""
    counters = keys & _COUNTER
    return keys - counters + (counters << np.uint64(8)) + np.uint64(math.ceil(spread * _SPREADS))


def with_moves(moves: np.ndarray, more: np.ndarray) -> np.ndarray:
    """Return the table with one more move in each row, or none where that is 0."""
    depths = np.count_nonzero(moves, axis=1)
    longer = np.pad(moves[:, : depths.max(initial=0)], [(0, 0), (0, 1)])
    longer[np.arange(len(moves)), depths] = more
    return longer


def tuned(spread: float, accepted: np.ndarray, damping: float) -> float:
    """Return s, changed so that nearer 44 % of the moves are accepted (Papaioannou et al. 2015)."""
    change = math.exp((accepted.mean() - _ACCEPTANCE) / damping)
    return min(max(spread * change, _MIN_SPREAD), 1.0)


@functools.lru_cache(maxsize=256)
def _source(seed: int, stream: str) -> np.uint64:
    digest = hashlib.blake2b(f"{seed}:{stream}".encode(), digest_size=8).digest()
    return np.uint64(int.from_bytes(digest, "little"))


class Noise:
    """The random numbers of one step, for a batch of rollouts. Each call gives fresh draws.

    `step` is the sample that the noise produces: 0 for a reset, t + 1 for the step from t.
    """

    def __init__(
        self,
        seed: int,
        keys: np.ndarray,
        step: int,
        stream: str = "",
        moves: np.ndarray | None = None,
    ) -> None:
        self._moves = None if moves is None or not moves.size else np.array(moves, np.uint64)
        self._seed = int(seed)
        self._keys = np.array(keys, dtype=np.uint64)
        self._step = int(step)
        self._name = stream
        self._calls = 0
        self._streams: dict[str, Noise] = {}

    def normal(self, *shape: int) -> np.ndarray:
        """Return standard normal draws of shape (n, *shape)."""
        return self._next(shape, normal=True)

    def uniform(self, *shape: int) -> np.ndarray:
        """Return uniform draws between 0 and 1, both excluded, of shape (n, *shape)."""
        return self._next(shape, normal=False)

    def stream(self, name: str) -> "Noise":
        """Return an independent source, whose draws do not depend on what others have drawn."""
        if name not in self._streams:
            path = f"{self._name}/{name}" if self._name else name
            self._streams[name] = Noise(self._seed, self._keys, self._step, path, self._moves)
        return self._streams[name]

    def _next(self, shape: tuple[int, ...], normal: bool) -> np.ndarray:
        try:
            size = math.prod(map(operator.index, shape)) if min(shape, default=0) >= 0 else -1
        except TypeError:
            size = -1
        if size < 0:
            raise InputError(
                "Noise takes the shape of one rollout's draw as whole numbers, as in "
                f"noise.normal() or noise.normal(3, 2), not {shape!r}."
            )
        source = _source(self._seed, self._name)
        values = _draw(source, self._keys, self._step, self._calls, size, normal)
        if self._moves is not None and normal:
            _move(values, source, self._keys, self._moves, self._step, self._calls)
        elif self._moves is not None:
            from scipy.special import ndtr, ndtri  # slow to import

            moved = ndtri(values)
            _move(moved, source, self._keys, self._moves, self._step, self._calls)
            values = np.where(self._moves[:, :1] > 0, ndtr(moved).clip(_EDGE, 1 - _EDGE), values)
        self._calls += 1
        return values.reshape(len(self._keys), *shape)
