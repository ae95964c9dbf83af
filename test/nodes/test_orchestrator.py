"""The ROS engine against the local one, with real nodes in real processes."""

import dataclasses
import time

import numpy as np
import pytest
from support.ros import needs_ros, sandbox, wait_until

from stlams_ros.config.file import load_config, parse_override
from stlams_ros.config.parts import Parts
from stlams_ros.errors import RunError
from stlams_ros.nodes import wire
from stlams_ros.nodes.start import ros_engine
from stlams_ros.sampling.engine import Batch
from stlams_ros.sampling.estimation import Estimation
from stlams_ros.sampling.local_engine import LocalEngine
from stlams_ros.sampling.progress import Progress
from stlams_ros.sampling.rows import pack, unpack

pytestmark = needs_ros

# It has memory, and a margin that varies from rollout to rollout whatever the calibration.
RULE = "always[1,4] once[0,0.2] (acceleration > -20)"
NAMESPACE = "/under_test"
NODES = {"simulator", "perception", "tracker", "planner", "monitor", "orchestrator"}


class Robustness:
    memory_width = 0

    def __call__(self, sample, memory, rows):
        return sample.verdicts.robustness


@pytest.fixture(scope="module")
def parts():
    changes = [f"spec={RULE}", f"ros.namespace={NAMESPACE}", "ros.batch_size=16", "ros.timeout=60"]
    return Parts(load_config(None, map(parse_override, changes)))


@pytest.fixture(scope="module")
def local(parts):
    return LocalEngine(parts.loop(), parts.monitor)


@pytest.fixture(scope="module")
def ros(parts):
    with sandbox(), ros_engine(parts) as engine:
        yield engine


@pytest.fixture(scope="module")
def observer(ros):
    """A node of the user's, which looks at the graph from outside."""
    from rclpy.context import Context
    from rclpy.executors import SingleThreadedExecutor
    from rclpy.node import Node

    context = Context()
    context.init([], initialize_logging=False)
    node = Node("observer", context=context, enable_rosout=False)
    executor = SingleThreadedExecutor(context=context)
    executor.add_node(node)
    yield node
    executor.shutdown()
    node.destroy_node()
    context.shutdown()


def keys(seed, n, engine):
    return np.random.default_rng(seed).integers(0, 2**64, (n, engine.steps + 1), np.uint64)


def assert_same(ours, theirs):
    for name in ("scores", "robustness", "failed", "last", "features", "margins"):
        np.testing.assert_array_equal(getattr(ours, name), getattr(theirs, name), err_msg=name)
    np.testing.assert_array_equal(ours.snapshots.astype(bool), theirs.snapshots.astype(bool))
    assert (ours.steps, ours.counts) == (theirs.steps, theirs.counts)


def splitting_batch(engine, n, threshold):
    level = np.full(n, np.inf)
    options = {"score": Robustness(), "keep_features": True, "keep_margins": True}
    return Batch.fresh(7, keys(0, n, engine), level=level, threshold=threshold, **options)


@pytest.fixture(scope="module")
def median(local):
    """A threshold that half of the rollouts fail, at various steps."""
    return float(np.median(local.run(Batch.fresh(7, keys(0, 20, local))).robustness))


@pytest.mark.parametrize("stop_early", [True, False])
def test_a_batch_of_several_chunks_has_the_local_outcome(ros, local, median, stop_early):
    batch = dataclasses.replace(splitting_batch(local, 20, median), stop_early=stop_early)
    expected = local.run(batch)
    assert expected.failed.any()
    assert (expected.last < local.steps).any() == stop_early
    assert_same(ros.run(batch), expected)


def test_clones_and_fresh_rows_in_one_batch_have_the_local_outcome(ros, local, median):
    def second_generation(engine):
        parents = splitting_batch(engine, 10, median)
        snapshots = engine.run(parents).snapshots
        rows, steps = np.nonzero(snapshots.astype(bool))
        chosen = np.random.default_rng(1).permutation(len(rows))[:14]
        rows, steps = rows[chosen], steps[chosen]
        assert len(set(steps)) > 3
        clones = dataclasses.replace(
            splitting_batch(engine, 16, median),
            keys=keys(2, 16, engine),
            start=np.r_[0, steps, 0],
            snapshots=np.r_[None, snapshots[rows, steps], None],
        )
        return engine.run(clones)

    assert_same(second_generation(ros), second_generation(local))


@pytest.mark.parametrize("score", ["robustness", "auto"])
def test_one_seed_gives_the_local_estimate_also_when_resumed(ros, local, parts, score):
    rare = float(local.run(Batch.fresh(7, keys(0, 40, local))).robustness.min())
    changes = {"score": score, "n": 16, "k": 4, "seed": 3, "threshold": rare}
    settings = parts.config.sampling.model_copy(update=changes)
    unbroken = Estimation(local, parts.monitor, settings)
    batches = len(list(unbroken))
    assert batches > 2
    first, second = (Estimation(ros, parts.monitor, settings) for _ in range(2))
    for _ in zip(range(batches - 2), first, strict=False):
        pass
    second.restore(first.state())
    list(second)
    expected, found = unbroken.result(), second.result()
    assert (found.probability, found.interval) == (expected.probability, expected.interval)
    assert found.steps == expected.steps


def test_older_snapshots_with_the_features_in_the_command_give_the_same_outcome(ros, median):
    def older(snapshot):
        simulator, *others = wire.split_snapshot(snapshot, 5)
        state = unpack([simulator])
        state["command"] = np.hstack([state.pop("commands"), state.pop("expected")])
        return wire.join_snapshots([*pack(state, np.arange(1)), *others])

    parents = splitting_batch(ros, 4, median)
    snapshots = ros.run(parents).snapshots
    step = next(t for t in range(1, ros.steps) if snapshots[:, t].all())
    clones = dataclasses.replace(parents, start=np.full(4, step), snapshots=snapshots[:, step])
    mixed = clones.snapshots.copy()
    mixed[::2] = np.array([older(snapshot) for snapshot in mixed[::2]], dtype=object)
    assert_same(ros.run(dataclasses.replace(clones, snapshots=mixed)), ros.run(clones))


def test_a_snapshot_of_the_local_engine_is_refused(ros, local):
    batch = splitting_batch(local, 1, 0.0)
    snapshots = local.run(batch).snapshots
    foreign = dataclasses.replace(batch, snapshots=snapshots[snapshots.astype(bool)][:1])
    with pytest.raises(RunError, match="another engine"):
        ros.run(foreign)


def test_six_nodes_in_six_processes_are_in_the_graph(observer):
    from stlams_ros.msg import NodeStatus

    processes = {}
    observer.create_subscription(
        NodeStatus,
        f"{NAMESPACE}/status",
        lambda status: processes.update({status.name: status.process_id}),
        50,
    )
    spin_until(observer, lambda: set(processes) == NODES)
    assert len(set(processes.values())) == 6
    in_graph = {(name, NAMESPACE) for name in NODES}
    wait_until(lambda: in_graph <= set(observer.get_node_names_and_namespaces()), "the names")


def test_progress_reaches_an_ordinary_subscriber(ros, observer):
    from stlams_ros import msg

    heard = []
    observer.create_subscription(
        msg.Progress, f"{NAMESPACE}/progress", lambda m: heard.append(m), 9
    )

    def publish_until_heard():
        ros.publish_progress(Progress("sampling", 1, np.int64(1234), 0, 1, 5, np.float64(0.25)))
        return heard

    spin_until(observer, publish_until_heard)
    assert (heard[0].fraction, heard[0].steps, heard[0].stage, heard[0].level) == (1, 1234, 5, 0.25)


def ask(observer, kind, name, **fields):
    client = observer.create_client(kind, f"{NAMESPACE}/{name}")
    futures = []

    def answered():  # a server drops its response until it has discovered the client
        futures.append(client.call_async(kind.Request(**fields)))
        return any(future.done() for future in futures)

    assert client.wait_for_service(60)
    spin_until(observer, answered)
    return next(future.result() for future in futures if future.done())


def test_a_node_shows_its_own_section_as_read_only_parameters(observer, parts):
    from rcl_interfaces.srv import GetParameters, ListParameters, SetParameters
    from rclpy.parameter import Parameter

    names = ask(observer, ListParameters, "tracker/list_parameters").result.names
    assert {name for name in names if "." in name} == {
        f"tracker.{key}" for key in parts.config.tracker.model_dump()
    }
    values = ask(observer, GetParameters, "monitor/get_parameters", names=["spec", "rule"]).values
    assert [value.string_value for value in values] == [RULE, "null"]
    change = Parameter("tracker.drop_after", value=9.0).to_parameter_msg()
    [result] = ask(observer, SetParameters, "tracker/set_parameters", parameters=[change]).results
    assert not result.successful
    assert "read-only" in result.reason


def spin_until(node, condition):
    deadline = time.monotonic() + 60
    while not condition():
        assert time.monotonic() < deadline
        node.executor.spin_once(timeout_sec=0.1)
