import pytest
from support.traces import monitor  # noqa: F401

STOPS = "eventually[0,1] (speed < 1) and always[0,0.7] (speed > 1)"
NS = 1_700_000_000_123_456_789


def table(header, time):
    """The speed drops from 20 to 0 at the ninth row, 0.8 s after the first."""
    return header + "\n" + "".join(f"{time(k)},{20 * (k < 8)}\n" for k in range(19))


@pytest.mark.parametrize(
    ("header", "time"),
    [
        ("time [ms],speed", lambda k: 100 * k),
        ("Time (\u00b5s),Speed (m/s)", lambda k: 100_000 * k),
        ("t_ms,speed in m/s", lambda k: 100.0 * k),
        ("timestampUs,speed / m/s", lambda k: NS // 1000 + 100_000 * k),
        ("time [min],speed", lambda k: k / 600),
        ("t,speed", lambda k: k / 10),
        ("#timestamp [ns],speed [m s^-1]", lambda k: NS + 10**8 * k),
        ("%time,speed", lambda k: NS + 10**8 * k),
        ("timestamp,speed", lambda k: NS // 10**6 + 100 * k),
        ("time,speed\nms,m/s", lambda k: 100 * k),
        ("time,speed\n# [ms], [m/s]", lambda k: 100 * k),
        ("time,speed\n# wet, cold", lambda k: k / 10),
        ("header.stamp.sec,header.stamp.nanosec,speed",
         lambda k: f"{1700000000 + k // 10},{k % 10}00000000"),
        ("time,gear,speed\ns,1,m/s", lambda k: f"{k / 10},3"),
        ("time,speed", lambda k: f"23:59:59.{k}" if k < 10 else f"00:00:00.{k - 10}"),
        ("stamp_s,stamp_ns,speed", lambda k: f"{1700000000 + k // 10},{k % 10}00000000"),
        ("nsecs,secs,speed", lambda k: f"{k % 10}00000000,{k // 10}"),
        ("Time,speed", lambda k: f"2026-03-04T09:15:{10 + k // 10}.{k % 10}Z"),
        ("datetime,speed",
         lambda k: f"2026-03-04 23:59:59.{k}" if k < 10 else f"2026-03-05 00:00:00.{k - 10}"),
        ("time,speed", lambda k: f"2026-10-25T02:59:59.{k}+02:00" if k < 10
         else f"2026-10-25T02:00:00.{k - 10}+01:00"),
        ("time,speed", lambda k: f"09:15:0{k // 10}.{k % 10}00"),
    ],
)  # fmt: skip
def test_times_as_loggers_write_them(monitor, header, time):
    status, out, _ = monitor(STOPS, table(header, time), "--json")
    assert (status, out["robustness"], out["dt"], len(out["prefixes"])) == (0, 1, 0.1, 19)


def test_epoch_integers_lose_nothing(monitor):
    out = monitor("G speed > 1", table("time [ns],speed", lambda k: NS + 10 * k), "--json")[1]
    assert (out["dt"], out["cause"]["time"]) == (1e-8, pytest.approx(8e-8))
    assert out["origin"] == pytest.approx(NS / 1e9, abs=1e-6)


@pytest.mark.parametrize(
    ("header", "time", "unit"),
    [
        ("time,speed", lambda k: 100 * k, "ms"),
        ("timestamp,speed", lambda k: 100 * k, "ms"),
        ("time [ticks],speed", lambda k: 100 * k, "ms"),
        ("time,speed", lambda k: 17 * 10**11 + 10**8 * k, "ns"),
    ],
)
def test_an_ambiguous_unit_names_the_flag(monitor, header, time, unit):
    status, _, err = monitor(STOPS, table(header, time))
    assert status == 2
    assert "--time-unit" in err
    assert monitor(STOPS, table(header, time), "--time-unit", unit)[::2] == (0, "")


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("time,speed [m/s],speed [km/h]\n0,1,3.6\n", "--signal 'speed=speed [m/s]'"),
        ("time,speed[0]\n0,1\n", "no column 'speed'"),
        ("s,speed\n0,1\n", "no column 'time'"),
        ("time,speed\n01/02/2024 10:00:00,1\n", "line 2, column 'time'"),
        ("time,speed\n2026-02-30T10:00:00,1\n", "is not a time"),
        ("time,speed\n2026-02-03T10:00:00Z,1\n2026-02-03T10:00:01,1\n", "line 3, column 'time'"),
        ("time,speed\n0,error\n1,1\n", "'error' is not a plain number"),
        ("0,35\n1,20\ntime,speed\n2,20\n", "line 1: this row of values is above the header"),
    ],
)
def test_what_cannot_be_read_for_sure_is_named(monitor, text, cause):
    status, _, err = monitor("G speed < 30", text)
    assert status == 2
    assert cause in err


def test_the_unit_of_a_signal_is_shown(monitor):
    assert "speed = 31 km/h." in monitor("G speed < 30", "time,speed [km/h]\n0,31\n")[1]


STACKED = "frame,id,v\n" + "".join(
    f"{k},{i},{v}\n" for i, v in ((1, 31), (2, 22)) for k in range(8)
)
MIXED = "time,id,v\n" + "".join(
    f"{k / 25},{i},{v}\n" for k in range(8) for i, v in ((1, 31), (2, 22))
)


@pytest.mark.parametrize(("text", "clock"), [(STACKED, "'frame'"), (MIXED, "'time'")])
def test_many_vehicles_are_judged_apart(monitor, text, clock):
    status, _, err = monitor("G v < 30", text, "--dt", "0.04")
    assert status == 2
    assert clock in err
    assert "--by id" in err
    status, out, _ = monitor("G v < 30", text, "--dt", "0.04", "--by", "id", "--json")
    assert (status, out["robustness"], out["satisfied"]) == (1, -1, False)
    assert {key: one["robustness"] for key, one in out["traces"].items()} == {"1": -1, "2": 8}
    lines = monitor("G v < 30", text, "--dt", "0.04", "--by", "id")[1].splitlines()
    assert lines[1].startswith("id 2: Satisfied: robustness 8.")
    assert lines[2] == "Violated: 1 of 2 traces."


def test_a_vehicle_without_a_verdict_is_listed_and_leaves_no_pass(monitor):
    text = "frame,car,v\n1,a,1\n2,a,1\n1,b,1\n2,b,1\n30,b,1\n"
    status, out, _ = monitor("G v", text, "--dt", "1", "--by", "car", "--json")
    assert (status, out["satisfied"], list(out["traces"])) == (2, False, ["a"])
    assert "a gap" in out["refused"]["b"]


def test_an_id_need_not_mean_many_vehicles(monitor):
    assert monitor("G v", "id,v\n1,1\n2,1\n3,1\n", "--dt", "1")[::2] == (0, "")
    assert monitor("G v", "time,id,v\n0,7,1\n1,7,1\n2,8,1\n")[0] == 0
    assert monitor("G v", "id,v\n7,1\n7,1\n8,1\n", "--dt", "1")[0] == 2
    assert monitor("G v", "id,v\n7,1\n7,1\n8,1\n", "--dt", "1", "--by", "none")[0] == 0
