import dataclasses

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from stlams_ros.sampling.engine import Batch, OutcomeBuilder
from stlams_ros.sampling.parallel.pieces import deal, gather, steps_ahead

STEPS = 10


@settings(derandomize=True, deadline=None)
@given(st.lists(st.integers(0, STEPS - 1), min_size=1, max_size=40), st.integers(1, 9))
def test_pieces_are_even_and_come_back_in_order(starts, count):
    fresh = Batch.fresh(0, np.zeros((len(starts), STEPS + 1)))
    batch = dataclasses.replace(fresh, start=np.array(starts))
    pieces = deal(batch, count)
    work = [steps_ahead(batch.take(rows)) for rows in pieces]
    assert len(pieces) == min(count, len(starts))
    assert min(work) > 0
    assert max(work) - min(work) <= STEPS
    outcomes = [OutcomeBuilder(batch.take(rows)).outcome() for rows in pieces]
    for outcome, rows in zip(outcomes, pieces, strict=True):
        outcome.robustness[:] = rows
    assert gather(outcomes, pieces).robustness.tolist() == list(range(len(starts)))
