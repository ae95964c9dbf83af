import numpy as np
import pytest
from scipy import stats

from stlams_ros import InputError, Noise

KEYS = np.arange(20_000, dtype=np.uint64)


def test_draws_follow_their_distributions():
    noise = Noise(1, KEYS, 3)
    assert stats.kstest(noise.normal(5).ravel(), "norm").pvalue > 1e-3
    assert stats.kstest(noise.uniform(5).ravel(), "uniform").pvalue > 1e-3


def test_the_normal_tail_has_its_weight():
    draws = Noise(1, KEYS, 0).normal(200)
    beyond = np.count_nonzero(np.abs(draws) > 4)
    assert stats.binomtest(beyond, draws.size, 2 * stats.norm.sf(4)).pvalue > 1e-3


def test_a_rollout_draws_the_same_in_any_batch():
    rows = np.array([17, 3, 9_999])
    whole, part = Noise(5, KEYS, 2), Noise(5, KEYS[rows], 2)
    np.testing.assert_array_equal(whole.normal(2, 3)[rows], part.normal(2, 3))
    np.testing.assert_array_equal(whole.uniform()[rows], part.uniform())


def test_every_part_of_the_key_gives_independent_draws():
    noise = Noise(1, KEYS, 1)
    draws = [
        *noise.normal(2).T,
        noise.normal(),
        noise.stream("a").normal(),
        noise.stream("a").normal(),
        noise.stream("b").normal(),
        Noise(2, KEYS, 1).normal(),
        Noise(1, KEYS, 2).normal(),
        Noise(1, KEYS + np.uint64(1), 1).normal(),
        Noise(1, KEYS + np.uint64(1), 0).normal(),
        Noise(1, KEYS + np.uint64(2**40), 1).normal(),
    ]
    correlations = np.corrcoef(draws) - np.eye(len(draws))
    assert np.abs(correlations).max() < 4.5 / np.sqrt(len(KEYS))


def test_a_stream_does_not_depend_on_what_others_drew():
    busy, idle = Noise(1, KEYS[:4], 1), Noise(1, KEYS[:4], 1)
    busy.normal(7)
    busy.stream("a").uniform()
    np.testing.assert_array_equal(busy.stream("b").normal(), idle.stream("b").normal())


@pytest.mark.parametrize("shape", [((3, 2),), (1.5,), (-1,), (-1, -1)])
def test_a_bad_shape_is_explained(shape):
    with pytest.raises(InputError, match="whole numbers"):
        Noise(1, KEYS, 0).normal(*shape)
