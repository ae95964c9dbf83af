import json
import math
import random

import numpy as np
import pytest
from rosbags.rosbag2 import StoragePlugin, Writer
from rosbags.typesys import Stores, get_typestore

from stlams_ros.cli.main import main
from stlams_ros.stl import judgement

TYPES = get_typestore(Stores.LATEST)
EPOCH = 1_700_000_000 * 10**9


@pytest.fixture
def monitor(capsys, tmp_path):
    """Run the command on a path or on CSV text. Returns the status, the output and stderr."""

    def monitor(spec, trace, *options):
        if isinstance(trace, str):
            (tmp_path / "t.csv").write_text(trace)
            trace = tmp_path / "t.csv"
        status = main(["monitor", spec, str(trace), *options])
        out, err = capsys.readouterr()
        return status, json.loads(out) if out and "--json" in options else out, err

    return monitor


def csv(times, values=None):
    rows = zip(times, values or [1] * len(times), strict=True)
    return "time,x\n" + "".join(f"{time},{value}\n" for time, value in rows)


def test_json_holds_every_prefix(monitor):
    status, out, err = monitor("F[0.1,0.2] x > 2", csv([0, 0.1, 0.2, 0.3], [9, 1, 3, 7]), "--json")
    assert (status, err) == (0, "")
    assert (out["robustness"], out["satisfied"], out["prefixes"]) == (1, True, ["-inf", -1, 1, 1])


def test_text_says_where_and_why(monitor):
    status, out, _ = monitor("always x < 5", csv(range(6), [1, 6, 8, 2, 2, 5]))
    assert status == 1
    assert out.splitlines() == [
        "VIOLATED: robustness -3.",
        "Decided at 2 s (line 4) by x < 5, where x = 8.",
        "Broken at 3 of 6 samples:",
        "  1 s to 2 s",
        "  5 s",
        "Samples: 6, every 1 s from 0 to 5 s.",
    ]


def test_the_boolean_verdict_sets_the_status_and_the_cause(monitor):
    status, out, _ = monitor("G (a == 1 -> b == 2)", "a,b\n1,2\n1,3\n", "--dt", "0.5", "--json")
    assert (status, out["robustness"], out["cause"]["time"]) == (1, 0, 0.5)
    assert monitor("always x >= 1", csv([0, 1]))[0] == 0


def test_slow_prefixes_are_announced(monitor, monkeypatch):
    monkeypatch.setattr(judgement, "_MINUTES_OF_WORK", 1000)
    assert "slow" in monitor("G (x -> F G x > 1)", csv(range(100)), "--json")[2]
    assert not monitor("G (x -> F x > 1)", csv(range(100)), "--json")[2]


def test_one_sample_is_a_trace(monitor):
    status, out, err = monitor("G[0,0.5] x and G[0.1,0.3] x < 0", csv([7], [2]), "--json")
    assert (status, out["prefixes"]) == (0, [2])
    assert "one sample" in err


def test_columns_can_be_named(monitor):
    options = ["--signal", "v=Speed [m/s]", "--signal", "time=t", "--json"]
    assert monitor("G v < time", "t,Speed [m/s]\n4,1\n6,5\n", *options)[1]["prefixes"] == [3, 1]


@pytest.mark.parametrize(
    ("times", "dt"),
    [
        ([f"{k / 30:.3f}" for k in range(100)], 1 / 30),
        ([f"{1.7e9 + k / 100:.2f}" for k in range(100)], 0.01),
        ([0, 0.11, 0.22], 0.11),
        ([k / 10 + random.Random(k).uniform(-0.02, 0.02) for k in range(300)], 0.1),
    ],
)
def test_the_period_is_found_despite_rounding_and_jitter(monitor, times, dt):
    values = list(range(len(times)))
    _, out, _ = monitor("F x", csv(times, values), "--json")
    assert (out["dt"], out["prefixes"]) == (dt, values)


@pytest.mark.parametrize(
    ("trace", "refusal", "options", "warning", "prefixes"),
    [
        (csv([0, 1, 2], [3, "", 1]), "line 3, at 1 s: 'x' is empty", ["--skip-nan", "--dt", "1"],
         "1 of 3 values are empty", [3, 3, 1]),
        (csv([0, 1, 2, 9], [4, 3, 2, 1]), "line 4, at 2 s: a gap", ["--max-gap", "7"],
         "6 of 10 samples", [4, 3, *[2] * 7, 1]),
        (csv([0, 1, 1.75, 2, 3], [4, 3, -9, 2, 1]), "line 4, at 1.75 s: the sampling is uneven",
         ["--dt", "1"], "NOT judged", [4, 3, 2, 1]),
    ],
)  # fmt: skip
def test_flaws_are_refused_until_allowed_and_then_reported(
    monitor, trace, refusal, options, warning, prefixes
):
    status, _, err = monitor("always x", trace)
    assert status == 2
    assert refusal in err
    status, out, err = monitor("always x", trace, *options, "--json")
    assert (status, out["prefixes"]) == (0, prefixes)
    assert warning in err
    assert any(warning in text for text in out["warnings"])


def test_the_suggested_period_keeps_every_value(monitor):
    trace = csv([0, 1, 1.75, 2, 3], [4, 3, -9, 2, 1])
    suggested = monitor("always x", trace)[2].split("--dt ")[1].split()[0]
    assert monitor("always x", trace, "--dt", suggested, "--json")[1]["robustness"] == -9


@pytest.mark.parametrize(
    ("spec", "trace", "options", "cause"),
    [
        ("G x", "x\n1\n", [], "--dt"),
        ("G x", csv([0, 2, 1]), [], "line 4, at 1 s: time runs backwards"),
        ("G x", csv([0, "", 1]), [], "line 3: the time is empty"),
        ("G x", csv([0, 1e-3, 1e9]), [], "limit of 10,000,000 samples"),
        ("G x", csv([0, 1]), ["--dt", "0"], "--dt must be"),
        ("G x", csv([0, 1]), ["--signal", "x"], "NAME=SOURCE"),
        ("G xx", csv([0, 1]), [], "Did you mean 'x'"),
        ("G (x", csv([0, 1]), [], "^"),
        ("G (x - 1) / (x - 1) > 0", csv([0, 1], [2, 1]), [], "at sample 1"),
    ],
)
def test_bad_input_ends_with_status_2(monitor, spec, trace, options, cause):
    status, out, err = monitor(spec, trace, *options)
    assert (status, out) == (2, "")
    assert cause in err


@pytest.mark.filterwarnings("error")
def test_any_times_end_in_a_verdict_or_our_own_error(monitor):
    rng = random.Random(0)
    odd = [0, 1e-320, 1e-9, 0.5, 1, 1, 2, 2.1, 3, 40, 1e11, 1e308, -1e308, math.inf, math.nan]
    statuses = set()
    for _ in range(300):
        times = sorted(rng.choices(odd, k=rng.randint(1, 4)))
        options = rng.choice([[], ["--skip-nan"], ["--dt", "1", "--max-gap", "inf", "--skip-nan"]])
        statuses.add(monitor("G x", csv(times, rng.choices(odd, k=len(times))), *options)[0])
    assert statuses == {0, 1, 2}


def message(kind, *fields):
    return TYPES.types[kind.replace("/", "/msg/")](*fields)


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
    with Writer(tmp_path / "bag", version=9, storage_plugin=request.param) as writer:
        kinds = {topic: content.__msgtype__ for _, topic, content in records}
        topics = {t: writer.add_connection(t, kind, typestore=TYPES) for t, kind in kinds.items()}
        for time, topic, content in sorted(records, key=lambda record: record[0]):
            writer.write(topics[topic], EPOCH + time, TYPES.serialize_cdr(content, kinds[topic]))
    return tmp_path / "bag"


def storage_file(bag):
    return next(file for file in bag.iterdir() if file.suffix != ".yaml")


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


def test_a_damaged_bag_is_refused(monitor, bag):
    file = storage_file(bag)
    file.write_bytes(file.read_bytes()[:900])
    status, _, err = monitor("G limit", bag)
    assert status == 2
    assert "cannot be read as a rosbag" in err
