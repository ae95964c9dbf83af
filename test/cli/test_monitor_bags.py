import random
import shutil
import sqlite3
from contextlib import closing

import numpy as np
import pytest
from mcap.writer import CompressionType
from mcap.writer import Writer as McapWriter
from rosbags import rosbag1
from rosbags.rosbag2 import CompressionFormat, CompressionMode, StoragePlugin
from rosbags.typesys import Stores, get_typestore
from support.traces import (  # noqa: F401
    EPOCH,
    TYPES,
    message,
    monitor,
    numbers,
    storage_file,
    write_bag,
    write_split_bag,
)

SPEC = "always (speed < 30)"
both_formats = pytest.mark.parametrize("storage", [StoragePlugin.MCAP, StoragePlugin.SQLITE3])


def drive(peak=35.0, at=30, count=40):
    return numbers(
        "/speed", np.arange(count) / 10, [peak if k == at else 25.0 for k in range(count)]
    )


def outcome(monitor, path, *options):
    status, out, err = monitor(SPEC, path, *options, "--json")
    return status, out and out["robustness"], err


@pytest.fixture(params=[StoragePlugin.MCAP, StoragePlugin.SQLITE3])
def bag(request, tmp_path):
    """A speed at 10 Hz with jitter, stamped at 5 Hz, and a limit and ranges at 2 Hz."""
    records = []
    for k in range(11):
        stamp = message("builtin_interfaces/Time", k // 5, k % 5 * 200_000_000)
        header = message("std_msgs/Header", stamp, "map")
        vector = message("geometry_msgs/Vector3", float(k), 0.0, 0.0)
        stamped = message("geometry_msgs/Vector3Stamped", header, vector)
        records.append((k * 10**8 + k % 2 * 10**6, "/car/velocity", stamped))
    for k in range(3):
        layout = message("std_msgs/MultiArrayLayout", [], 0)
        ranges = message("std_msgs/Float32MultiArray", layout, np.array([0, k], dtype=np.float32))
        records.append((k * 5 * 10**8, "/limit", message("std_msgs/Float64", 12.0 - 2 * k)))
        records.append((k * 5 * 10**8, "/ranges", ranges))
    timed = [(EPOCH + time, *rest) for time, *rest in sorted(records, key=lambda one: one[0])]
    return write_bag(tmp_path / "bag", timed, request.param).parent


def test_topics_of_different_rates_are_judged_together(monitor, bag):
    for path in (bag, storage_file(bag)):
        status, out, err = monitor("always car.velocity.vector.x < limit", path, "--json")
        assert (status, out["dt"]) == (1, 0.1)
        assert out["prefixes"] == [12, 11, 10, 9, 8, 5, 4, 3, 2, 1, -2]
        assert "'limit': 8 of 11 samples" in err


def test_array_elements_and_header_stamps(monitor, bag):
    assert monitor("F r", bag, "--signal", "r=/ranges.data[1]", "--json")[1]["prefixes"] == [
        0,
        1,
        2,
    ]
    options = ["--signal", "v=/car/velocity.vector.x", "--header-stamps", "--json"]
    assert monitor("F[0,1] v", bag, *options)[1]["robustness"] == 5


@pytest.mark.parametrize(
    ("source", "cause"),
    [
        ("/car/velocty.vector.x", "Did you mean '/car/velocity'"),
        ("/car/velocity.vectr.x", "Did you mean 'vector'"),
        ("/car/velocity.vector", "not a number. Its fields are: x, y, z."),
        ("/car/velocity.header.frame_id", "not a number"),
        ("/ranges.data", "Choose an element"),
        ("/ranges.data[2]", "no value at all"),
    ],
)
def test_a_wrong_field_is_named(monitor, bag, source, cause):
    status, _, err = monitor("G v", bag, "--signal", f"v={source}")
    assert status == 2
    assert cause in err


def test_own_message_types_from_another_writer(monitor, tmp_path):
    mcap = pytest.importorskip("mcap_ros2.writer")
    with (tmp_path / "own.mcap").open("wb") as file, mcap.Writer(file) as writer:
        kind = writer.register_msgdef("car_msgs/msg/State", "float32 speed\nbool[2] open")
        for k in range(5):
            state = {"speed": k, "open": [False, k >= 3]}
            writer.write_message("/car", kind, state, log_time=k * 10**9, publish_time=0)
    status, out, _ = monitor("G (car.open.1 -> car.speed < 1)", tmp_path / "own.mcap", "--json")
    assert (status, out["violations"]) == (1, [[3, 4]])


@both_formats
def test_every_file_of_a_split_bag_is_read_whatever_its_qos(monitor, tmp_path, storage):
    bag = write_split_bag(tmp_path / "b", [drive()[:20], drive()[20:]], storage)
    assert outcome(monitor, bag) == (1, -5, "")
    assert "one of the 2 files" in outcome(monitor, min(bag.glob("b_*")))[2]


@pytest.mark.parametrize("has_metadata", [True, False])
def test_a_missing_file_leaves_no_pass(monitor, tmp_path, has_metadata):
    bag = write_split_bag(tmp_path / "b", [drive(at=3)[:20], drive(at=3)[20:]])
    (bag / "b_0.db3").unlink()
    if not has_metadata:
        (bag / "metadata.yaml").unlink()
    status, _, err = outcome(monitor, bag)
    assert status == 2
    assert "b_0.db3 cannot be read as a rosbag: it is missing" in err


@pytest.mark.parametrize(("peak", "status"), [(25.0, 2), (35.0, 1)])
@pytest.mark.parametrize("change", ["DELETE FROM messages", "UPDATE messages SET data = x'0001'"])
def test_fewer_messages_than_promised_are_reported(monitor, tmp_path, peak, status, change):
    with closing(sqlite3.connect(write_bag(tmp_path / "b", drive(peak)))) as database, database:
        database.execute(f"{change} WHERE id = 7")
    found, _, err = outcome(monitor, tmp_path / "b")
    assert found == status
    assert "promises 40 messages on /speed, but only 39" in err or "do not fit" in err


@both_formats
@pytest.mark.parametrize("metadata", [None, "", "rosbag2_bagfile_information: {vers"])
def test_a_bag_without_metadata_is_read(monitor, tmp_path, storage, metadata):
    file = write_bag(tmp_path / "b", drive(), storage).with_name("metadata.yaml")
    file.unlink() if metadata is None else file.write_text(metadata)
    status, robustness, err = outcome(monitor, tmp_path / "b")
    assert (status, robustness) == (1, -5)
    assert "metadata.yaml is missing" in err


def test_messages_in_the_log_of_a_killed_recorder_are_read(monitor, tmp_path):
    file = write_bag(tmp_path / "b", drive()[:30])
    time, _, content = drive()[30]
    with closing(sqlite3.connect(file)) as recorder:
        recorder.execute("PRAGMA journal_mode = WAL")
        data = bytes(TYPES.serialize_cdr(content, content.__msgtype__))
        with recorder:
            recorder.execute("INSERT INTO messages VALUES (31, 1, ?, ?)", (time, data))
        killed = shutil.copytree(tmp_path / "b", tmp_path / "killed")
    before = {one: one.read_bytes() for one in killed.iterdir()}
    assert outcome(monitor, killed)[:2] == (1, -5)
    assert {one: one.read_bytes() for one in killed.iterdir()} == before


def write_mcap(path, records, others=(), **options):
    """`others` are more channels: (topic, encoding, type, the schema's encoding, the schema)."""
    with path.open("wb") as file:
        writer = McapWriter(file, **options)
        writer.start("ros2")
        speed = ("/speed", "cdr", "std_msgs/msg/Float64", "ros2msg", b"float64 data")
        keys = [
            writer.register_channel(topic, encoding, writer.register_schema(*schema))
            for topic, encoding, *schema in (speed, *others)
        ]
        for time, _, content in records:
            writer.add_message(keys[0], time, bytes(TYPES.serialize_cdr(content, speed[2])), time)
            for key in keys[1:]:
                writer.add_message(key, time, b"{}", time)
        writer.finish()
    return path


def test_channels_that_the_formula_does_not_name_may_be_anything(monitor, tmp_path):
    others = [
        ("/notes", "json", "Note", "jsonschema", b"{}"),
        ("/plan/_service_event", "cdr", "a/srv/Plan_Event", "ros2msg", b"int8 a\n---\nint8 b"),
        ("/own", "cdr", "own/msg/Own", "unknown", b""),
    ]
    path = write_mcap(tmp_path / "b.mcap", drive(), others)
    assert outcome(monitor, path) == (1, -5, "")
    causes = ["encoded as 'json'", "cannot be read", "does not define own/msg/Own"]
    for (topic, *_), cause in zip(others, causes, strict=True):
        assert cause in outcome(monitor, path, "--signal", f"speed={topic}")[2]


@pytest.mark.parametrize("compression", list(CompressionType))
def test_an_mcap_file_cut_anywhere_never_passes(monitor, tmp_path, compression):
    path = write_mcap(tmp_path / "b.mcap", drive(), compression=compression, chunk_size=300)
    whole, statuses = path.read_bytes(), []
    for size in range(0, len(whole), len(whole) // 25):
        path.write_bytes(whole[:size])
        status, robustness, err = outcome(monitor, path)
        statuses.append(status)
        assert status == 2 or (robustness == -5 and "ends early" in err)
    assert statuses == sorted(statuses, reverse=True)
    assert set(statuses) == {1, 2}


@both_formats
def test_what_comes_before_a_cut_is_judged(monitor, tmp_path, storage):
    for peak, status in ((35.0, 1), (25.0, 2)):
        file = write_bag(tmp_path / str(peak), drive(peak, count=1500), storage)
        file.write_bytes(file.read_bytes()[: file.stat().st_size * 6 // 10])
        found, _, err = outcome(monitor, file.parent)
        assert found == status
        assert "cut off" in err
    assert outcome(monitor, file.parent, "--end", err.split("--end ")[1].split()[0])[:2] == (0, 5)


@both_formats
def test_damage_ends_in_a_verdict_or_our_own_error(monitor, tmp_path, storage):
    file, rng, reported = write_bag(tmp_path / "b", drive(), storage), random.Random(0), 0
    whole = file.read_bytes()
    for at in rng.sample([at for at, byte in enumerate(whole) if byte], 30):
        file.write_bytes(whole[:at] + rng.randbytes(12) + whole[at + 12 :])
        status, _, err = monitor("G speed == 7", file.parent, "--dt", "1e3")
        assert status in (1, 2)
        reported += "promises" in err or "cannot be read" in err
    assert reported


@pytest.mark.parametrize("mode", [CompressionMode.FILE, CompressionMode.MESSAGE])
def test_compressed_bags(monitor, tmp_path, mode):
    file = write_bag(tmp_path / "b", drive(), compression=(mode, CompressionFormat.ZSTD))
    assert outcome(monitor, file.parent) == outcome(monitor, file) == (1, -5, "")


def test_a_humble_bag_has_no_definitions(monitor, tmp_path):
    with closing(sqlite3.connect(write_bag(tmp_path / "b", drive()))) as database:
        database.execute("DROP TABLE message_definitions")
    assert outcome(monitor, (tmp_path / "b").rename(tmp_path / "run #1?")) == (1, -5, "")


def test_a_ros_1_bag(monitor, tmp_path):
    types, kind = get_typestore(Stores.ROS1_NOETIC), "std_msgs/msg/Float64"
    with rosbag1.Writer(tmp_path / "b.bag") as writer:
        connection = writer.add_connection("/speed", kind, typestore=types)
        for time, _, content in drive():
            writer.write(connection, time, types.serialize_ros1(content, kind))
    assert outcome(monitor, tmp_path / "b.bag") == (1, -5, "")


def test_messages_from_before_the_first_clock_are_judged(monitor, tmp_path):
    early = [(0, *record[1:]) for record in drive(at=1)[:3]]
    status, robustness, err = outcome(monitor, write_bag(tmp_path / "b", early + drive(25.0)))
    assert (status, robustness) == (1, -5)
    assert "3 message(s) have the time 0" in err
    from_zero = [(time - EPOCH, *rest) for time, *rest in drive()]
    assert outcome(monitor, write_bag(tmp_path / "c", from_zero)) == (1, -5, "")


def test_a_stall_of_the_recorder_is_no_gap_but_a_loss_is(monitor, tmp_path):
    times = np.arange(100) / 50
    stalled = np.where((times > 0.5) & (times < 0.9), 0.9, times)
    for name, seconds, status in (("b", stalled, 0), ("c", np.unique(stalled), 2)):
        file = write_bag(tmp_path / name, numbers("/speed", seconds, [25.0] * len(seconds)))
        assert outcome(monitor, file)[0] == status


def test_a_restarted_clock_leaves_no_pass(monitor, tmp_path):
    status, _, err = outcome(monitor, write_bag(tmp_path / "b", drive(25.0) * 2))
    assert status == 2
    assert "jumps back by 3.9 s" in err


@both_formats
def test_a_topic_that_dies_before_the_bag_ends_is_reported(monitor, tmp_path, storage):
    file = write_bag(tmp_path / "b", drive(25.0) + numbers("/other", [60], [0.0]), storage)
    assert "silent for 56.1 s" in outcome(monitor, file)[2]


def test_tf_is_read_by_child_frame(monitor, tmp_path):
    def transform(frame, x, second):
        header = message("std_msgs/Header", message("builtin_interfaces/Time", second, 0), "odom")
        shift = message("geometry_msgs/Vector3", x, 0.0, 0.0)
        turn = message("geometry_msgs/Quaternion", 0.0, 0.0, 0.0, 1.0)
        pose = message("geometry_msgs/Transform", shift, turn)
        return message("geometry_msgs/TransformStamped", header, frame, pose)

    records = []
    for k in range(6):
        both = [transform("base_link", 10.0 + k, k), transform("car/wheel", 0.5, k)]
        content = message("tf2_msgs/TFMessage", both[:: 1 if k % 2 else -1])
        records.append((EPOCH + k * 10**8, "/tf", content))
    file = write_bag(tmp_path / "b", records)

    def judge(source, *options):
        source = f"x=/tf{source}.transform.translation.x"
        return monitor("always (x > 5)", file, "--signal", source, "--json", *options)

    status, out, err = judge("[base_link]")
    assert (status, out["robustness"], err) == (0, 5, "")
    out = judge(".transforms[car/wheel]", "--header-stamps")[1]
    assert (out["robustness"], out["dt"]) == (-4.5, 1)
    assert "/tf[base_link].transform.translation.x" in judge(".transforms[0]")[2]
    assert "Did you mean 'base_link'" in judge("[baselink]")[2]
