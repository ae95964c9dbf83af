"""The bags are read with mcap-ros2-support, which shares no code with the writer."""

import itertools
import json
import math
import shutil
from collections import defaultdict

import pytest
import yaml
from mcap.reader import make_reader
from mcap_ros2.decoder import DecoderFactory
from support.ros import needs_ros, ros_sandbox  # noqa: F401
from support.runs import PASSING, STLAMS, estimate, evidence_in, findings, stlams, write_config

from stlams_ros.driving import columns as col
from stlams_ros.shipped import config_folder

STANDARD = {
    "/clock": "rosgraph_msgs/msg/Clock",
    "/tf": "tf2_msgs/msg/TFMessage",
    "/odom": "nav_msgs/msg/Odometry",
    "/stlams/robustness": "std_msgs/msg/Float64",
    **{
        f"/markers/{name}": "visualization_msgs/msg/MarkerArray"
        for name in ("road", "vehicles", "detections", "predictions")
    },
}


def records(bag):
    """Return (schema, channel, message, decoded) in the order of the file."""
    (path,) = bag.glob("*.mcap")
    with path.open("rb") as stream:
        reader = make_reader(stream, validate_crcs=True, decoder_factories=[DecoderFactory()])
        return list(reader.iter_decoded_messages(log_time_order=False))


def by_topic(bag):
    topics = defaultdict(list)
    for _, channel, _, decoded in records(bag):
        topics[channel.topic].append(decoded)
    return topics


def nanoseconds(stamp):
    return stamp.sec * 10**9 + stamp.nanosec


def test_every_bag_decodes_moves_forward_and_ends_below_zero(jolt_run):
    bags = sorted((jolt_run / "bags").iterdir())
    assert [bag.name for bag in bags] == [f"failure_0{number}" for number in range(1, 6)]
    for bag in bags:
        read, topics = records(bag), by_topic(bag)
        times = [message.log_time for _, _, message, _ in read]
        assert times == sorted(times)
        assert read[0].channel.topic == "/clock"
        assert (
            STANDARD.items() <= {channel.topic: schema.name for schema, channel, *_ in read}.items()
        )
        clock = [nanoseconds(message.clock) for message in topics["/clock"]]
        assert clock == [step * 10**8 for step in range(13)] == sorted(set(times))
        assert topics["/stlams/robustness"][0].data > 0 > topics["/stlams/robustness"][-1].data
        for name in ("detections", "tracks", "commands"):
            assert [message.step for message in topics[f"/stlams/{name}"]] == list(range(12))


def test_the_ego_moves_as_its_odometry_says(jolt_run):
    topics = by_topic(jolt_run / "bags" / "failure_01")
    for before, after in itertools.pairwise(topics["/odom"]):
        places = [(one.pose.pose.position.x, one.pose.pose.position.y) for one in (before, after)]
        speed = (before.twist.twist.linear.x + after.twist.twist.linear.x) / 2
        assert math.dist(*places) == pytest.approx(0.1 * speed, rel=1e-3)
    for tf, odometry in zip(topics["/tf"], topics["/odom"], strict=True):
        (transform,) = tf.transforms
        assert (transform.header.frame_id, transform.child_frame_id) == ("map", "base_link")
        assert transform.transform.translation.x == odometry.pose.pose.position.x


def test_the_markers_show_what_was_there_and_what_was_missed(passing_run):
    drive, topics = evidence_in(passing_run).drives[0], by_topic(passing_run / "bags/failure_01")
    missed = 0
    for t, array in enumerate(topics["/markers/detections"]):
        drawn = {(marker.ns, marker.id) for marker in array.markers[1:]}
        seen = drive.detections[t, :, col.PRESENT]
        assert drawn == {("detections" if seen[slot] else "missed", slot) for slot in (1, 2, 3)}
        missed += not seen.all()
    assert missed
    for world, array in zip(drive.world, topics["/markers/vehicles"], strict=True):
        boxes = [marker.pose.position.x for marker in array.markers if marker.ns == "vehicles"]
        assert boxes == world[:, col.X].tolist()


def test_the_rviz_config_names_topics_of_the_bag(jolt_run):
    config = yaml.safe_load((config_folder() / "failure.rviz").read_text())
    displays = config["Visualization Manager"]["Displays"]
    kinds = {
        channel.topic: schema.name for schema, channel, *_ in records(jolt_run / "bags/failure_01")
    }
    assert len(displays) == 5
    for display in displays:
        assert kinds[display["Topic"]["Value"]].split("/")[-1] == display["Class"].split("/")[-1]


def test_the_metadata_keeps_qos_as_text_as_humble_needs(jolt_run):
    text = (jolt_run / "bags" / "failure_01" / "metadata.yaml").read_text()
    topics = yaml.safe_load(text)["rosbag2_bagfile_information"]["topics_with_message_count"]
    qos = {
        one["topic_metadata"]["name"]: one["topic_metadata"]["offered_qos_profiles"]
        for one in topics
    }
    assert all(isinstance(profiles, str) for profiles in qos.values())
    assert yaml.safe_load(qos["/markers/road"])[0]["durability"] == 1  # transient local


def test_bags_can_be_written_afterwards(moved_run, jolt_run):
    shutil.rmtree(moved_run / "bags")
    assert stlams("report", moved_run, "--record").status == 0
    name = "bags/failure_05/failure_05.mcap"
    assert (moved_run / name).read_bytes() == (jolt_run / name).read_bytes()


def test_a_failure_at_the_first_sample_is_recorded(tmp_path):
    run = estimate(tmp_path, "--spec", "speed < 0", "--record", config=PASSING)
    assert by_topic(run / "bags" / "failure_01")["/stlams/robustness"][-1].data < 0


@needs_ros
def test_ros_itself_decodes_the_messages(jolt_run):
    from rclpy.serialization import deserialize_message

    decoded = set()
    for schema, channel, message, _ in records(jolt_run / "bags" / "failure_01"):
        package, _, name = schema.name.split("/")
        if package != "tf2_msgs":  # not among the wheels
            kind = getattr(pytest.importorskip(f"{package}.msg"), name)
            assert isinstance(deserialize_message(message.data, kind), kind)
            decoded.add(channel.topic)
    assert len(decoded) == 11


@needs_ros
def test_the_recorder_loses_no_message(ros_sandbox, tmp_path, jolt_run):
    run = tmp_path / "run"
    flags = ["--engine", "ros", "--set", "evidence.graph=true", "--out", run]
    process = ros_sandbox.start(*STLAMS, "estimate", write_config(tmp_path), *flags)
    _, err = process.communicate()
    assert process.returncode == 0, err
    assert findings(run) == findings(jolt_run)
    topics = by_topic(run / "graph" / "part_01")

    def labels(topic):
        return [(one.batch, one.step, list(one.rows)) for one in topics[f"/stlams/{topic}"]]

    worlds = labels("world")
    assert labels("verdicts") == worlds
    for topic in ("detections", "tracks", "commands"):
        assert labels(topic) == [world for world in worlds if world[2] and world[1] < 12]
    # Every simulated step shows as a row that comes back one step later.
    samples = {(batch, step, row) for batch, step, rows in worlds for row in rows}
    steps = sum((batch, step - 1, row) in samples for batch, step, row in samples)
    assert steps == json.loads((run / "result.json").read_text())["steps"]
    assert len(topics["/stlams/progress"]) == worlds[-1][0]
    assert len(topics["/stlams/setup"]) == 1
