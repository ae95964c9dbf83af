"""Both protobuf formats give what the XML gives."""

import struct

import numpy as np
import pytest
from support.scenarios import USUAL_NAMES, three_files

from stlams_ros.driving import columns as c
from stlams_ros.driving.scenario import load_scenario
from stlams_ros.errors import InputError


@pytest.mark.parametrize("names", [USUAL_NAMES, ("map.pb", "dynamic.pb", "scenario.pb")])
def test_three_files_are_found_from_either_of_two(names, tmp_path):
    xml, _, traffic, task = three_files(tmp_path, names)
    expected = load_scenario(xml)
    for found in map(load_scenario, (traffic, task)):
        np.testing.assert_allclose(found.recorded, expected.recorded)
        np.testing.assert_array_equal(found.road.speed_limit, expected.road.speed_limit)
        np.testing.assert_array_equal(found.road.kind, expected.road.kind)
        assert found.vehicle_types == expected.vehicle_types


def test_a_missing_or_damaged_part_is_named(tmp_path):
    _, road_map, traffic, task = three_files(tmp_path)
    with pytest.raises(InputError, match="only a map"):
        load_scenario(road_map)
    task.unlink()
    assert load_scenario(traffic, ego=11).vehicle_ids == (11, 12)
    road_map.unlink()
    with pytest.raises(InputError, match=r"its map, ZAM_MadeUp-1\.pb, is missing"):
        load_scenario(traffic, ego=11)
    traffic.write_bytes(traffic.read_bytes()[:-9])
    with pytest.raises(InputError, match="damaged"):
        load_scenario(traffic)


def varint(value):
    return bytes([value]) if value < 128 else bytes([value & 127 | 128]) + varint(value >> 7)


def encoded(*fields):
    """The wire format of (number, value) pairs; a list is a nested message."""
    data = b""
    for number, value in fields:
        if isinstance(value, int):
            data += varint(number << 3) + varint(value)
        elif isinstance(value, float):
            data += varint(number << 3 | 1) + struct.pack("<d", value)
        else:
            inner = value.encode() if isinstance(value, str) else encoded(*value)
            data += varint(number << 3 | 2) + varint(len(inner)) + inner
    return data


def single_file():
    def bound(y):
        return [(1, [(1, x), (2, y)]) for x in (0.0, 300.0)]

    def state(step):
        position = [(1, 50.0 + 4 * step), (2, 0.5)]
        return [
            (1, position),
            (3, [(1, 0.0)]),
            (4, [(2, [(1, 19.0), (2, 21.0)])]),
            (39, [(1, step)]),
        ]

    trajectory = [(1, 1), (2, state(1)), (2, state(2))]
    truck = [
        (1, 7),
        (2, 2),
        (3, [(1, [(1, 12.0), (2, 2.5)])]),
        (4, state(0)),
        (5, [(1, trajectory)]),
    ]
    return encoded(
        (1, [(1, "2020a"), (2, "ZAM_Old-1_1_T-1"), (7, 0.2)]),
        (4, [(1, 1), (2, bound(2.0)), (3, bound(-2.0)), (11, 2), (14, 300)]),
        (5, [(1, 300), (2, [(1, 57), (15, "22.5")])]),
        (9, truck),
    )


def test_the_older_single_file_is_read(tmp_path):
    (tmp_path / "old.pb").write_bytes(single_file())
    scenario = load_scenario(tmp_path / "old.pb", ego=7, steps=2)
    assert (scenario.dt, scenario.steps, scenario.vehicle_types) == (0.2, 2, ("truck",))
    assert scenario.ego_start[[c.X, c.D, c.SPEED, c.LENGTH]] == pytest.approx([50, 0.5, 20, 12])
    assert set(scenario.road.speed_limit.flat) == {22.5}


def test_random_damage_loads_or_is_refused_in_our_words(tmp_path):
    random, refused = np.random.default_rng(0), 0
    for whole in (single_file(), three_files(tmp_path)[3].read_bytes()):
        for _ in range(50):
            data = bytearray(whole)
            data[random.integers(len(data))] = random.integers(256)
            (tmp_path / "damaged.pb").write_bytes(data)
            try:
                load_scenario(tmp_path / "damaged.pb", ego=7 if whole == single_file() else None)
            except InputError:
                refused += 1
    assert 0 < refused < 100
