import numpy as np
import pytest

from stlams_ros.errors import RunError
from stlams_ros.nodes.rollouts import BatchPlan, Rollouts
from stlams_ros.nodes.wire import join_snapshots, split_snapshot
from stlams_ros.sampling.rows import pack, unpack


def rollouts_with_two_clones():
    """Rows 0 and 2 are fresh and hold their own number; 1 joins at step 0, and 3 at step 2."""
    one, three = pack({"x": np.array([10.0, 30.0])}, np.arange(2))
    keys = np.zeros((4, 4), np.uint64)
    plan = BatchPlan(1, 0, keys, np.array([0, 0, 0, 2]), [None, one, None, three], 0.0, True)
    return Rollouts(plan, lambda rows: {"x": rows.astype(float)})


def test_states_follow_the_row_ids_as_rows_leave_and_join():
    rollouts = rollouts_with_two_clones()
    for step, rows, expected in [(0, [2, 0, 1], [2, 0, 10]), (1, [1], [11]), (2, [3, 1], [30, 12])]:
        state = rollouts.state(step, np.array(rows))
        assert state["x"].tolist() == expected
        rollouts.add(step + 1, np.array(rows), {"x": state["x"] + 1})
    snapshots = rollouts.snapshots(np.array([3, 1, 2, 3]), np.array([3, 0, 1, 2]))
    assert unpack(snapshots)["x"].tolist() == [31, 10, 3, 30]


def test_steps_at_which_no_row_runs_are_skipped():
    rollouts = rollouts_with_two_clones()
    assert [rollouts.next_step(after) for after in (-1, 0, 2)] == [0, 2, None]


def test_a_row_that_has_not_joined_has_no_state():
    with pytest.raises(IndexError):
        rollouts_with_two_clones().state(0, np.array([3]))


def test_a_joined_snapshot_holds_parts_of_any_length():
    parts = [b"abc", b"", b"\0" * 70_000]
    assert split_snapshot(join_snapshots(parts), 3) == parts


@pytest.mark.parametrize(
    "snapshot",
    [
        b"",
        join_snapshots([b"a", b"b"])[:-1],
        join_snapshots([b"a"] * 3),
        pack({"x": np.ones(1)}, np.arange(1))[0],
    ],
)
def test_a_foreign_or_damaged_snapshot_is_refused(snapshot):
    with pytest.raises(RunError, match="does not fit"):
        split_snapshot(snapshot, 2)
