"""A speed limit is judged, or its loss is told."""

import re

import pytest
from support.runs import stlams
from support.scenarios import car, lanelet, lanes, recording, saved, three_files

from stlams_ros.driving.scenario import load_scenario
from stlams_ros.driving.scenario.commonroad import protobuf_file

VALUE, SIGN = "<additionalValue>27.5<", "<trafficSignID>274<"


def signed(folder, old, new):
    """A car at 25 m/s under a limit of 27.5 m/s, with a change to the file's text."""
    ego = car(10, 200, 0, 25)
    path = saved(recording([car(11, 20, 0, 25)], lanes("highway", limit=27.5), ego), folder)
    text, changes = re.subn(old, new, path.read_text())
    assert changes == 1
    path.write_text(text)
    return path


def check(path, *flags):
    finished = stlams("check", path, "--rule", "R_G3", "--json", *flags)
    return finished, min(finished.json["vehicles"]["11"]["R_G3"]["robustness"])


@pytest.mark.parametrize(
    ("text", "limit"),
    [
        *((text, 80 / 3.6) for text in ("80kmh", "80 km/h", " 80 KPH ", "80,0 km / h")),
        ("50 mph", 22.352),
        ("22.5 m/s", 22.5),
        ("22,5", 22.5),
        ("2.25e1", 22.5),
    ],
)
def test_a_sign_may_give_its_unit(text, limit, tmp_path):
    finished, least = check(signed(tmp_path, VALUE, f"<additionalValue>{text}<"))
    assert (finished.status, least) == (1, pytest.approx(limit - 25))


def test_units_are_read_in_protobuf_too(tmp_path):
    _, road_map, traffic, _ = three_files(tmp_path)
    message = protobuf_file._as_traffic(traffic.read_bytes())
    mapped = protobuf_file._as_map(road_map.read_bytes())
    for sign in (*message.traffic_sign_value, *mapped.traffic_signs):
        sign.traffic_sign_elements[0].additional_values[:] = ["72 km/h"]
    traffic.write_bytes(message.SerializeToString())
    road_map.write_bytes(mapped.SerializeToString())
    assert load_scenario(traffic).road.speed_limit == pytest.approx(20)


@pytest.mark.parametrize("kind", ["274.1", "274-100", "R2-1", "R301"])
def test_every_kind_of_speed_sign_counts(kind, tmp_path):
    finished, least = check(signed(tmp_path, SIGN, f"<trafficSignID>{kind}<"))
    assert (finished.status, finished.err, least) == (0, "", 2.5)


def test_a_value_that_is_no_speed_is_named(tmp_path):
    refused = stlams("check", signed(tmp_path, VALUE, "<additionalValue>80 knots<"))
    assert refused.status == 2
    assert re.search(r"trafficSign \d+: '80 knots' is no speed", refused.err)


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        (VALUE, "<additionalValue>80<", "says 80 with no unit"),
        (VALUE, "<additionalValue><", "has no additionalValue"),
        (r'<trafficSignRef ref="\d+"/>', "", "no lanelet refers to speed sign"),
        (r'<trafficSignRef ref="\d+"', '<trafficSignRef ref="999"', "999, which is missing"),
    ],
)
def test_a_lost_limit_is_no_pass(old, new, cause, tmp_path):
    path = signed(tmp_path, old, new)
    finished, _ = check(path)
    assert (finished.status, finished.json["satisfied"]) == (2, None)
    assert cause in finished.err
    assert stlams("check", path, "--rule", "no_collision").status == 0
    refused = stlams("estimate", "--scenario", path, "--rule", "R_G3", "--out", tmp_path / "run")
    assert refused.status == 2
    assert cause in refused.err


@pytest.mark.parametrize(
    "beside",
    [
        [lanelet(2, [(400, 3.5), (0, 3.5)], limit=22.0)],
        [lanelet(2, [(0, 3.5), (400, 3.5)], "shoulder")],
        [],
    ],
    ids=["oncoming lane", "shoulder", "verge"],
)
def test_the_limit_binds_beside_the_signed_lanes(beside, tmp_path):
    swerving = car(11, 20, 0, 20, braking=-3, vy=1.8, yaw=0.0)  # 26 m/s when it is across
    road = [*lanes("highway", limit=22.0), *beside]
    finished, least = check(saved(recording([swerving], road), tmp_path))
    assert (finished.status, least) == (1, pytest.approx(-4))


@pytest.mark.parametrize(
    ("limit", "warning"), [(30.0, "Others beside or after"), (float("inf"), "No sign sets")]
)
def test_a_road_without_a_limit_is_warned_of(limit, warning, tmp_path):
    road = [lanelet(1, [(0, 0), (30, 0)], limit=limit), lanelet(2, [(30, 0), (400, 0)])]
    finished, _ = check(saved(recording([car(11, 20, 0, 25)], road), tmp_path))
    assert finished.status == 0
    assert warning in finished.err
