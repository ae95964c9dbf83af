"""XML as people save it, with gaps, and broken."""

import re

import numpy as np
import pytest
from support.scenarios import LANE_CHANGE, edited

from stlams_ros.driving import columns as c
from stlams_ros.driving.scenario import load_scenario
from stlams_ros.driving.scenario.commonroad import convert, xml_file
from stlams_ros.errors import InputError

TEXT = LANE_CHANGE.read_text()
FIRST_SPEED = "<velocity><exact>5.0</exact></velocity>"


@pytest.fixture(scope="module")
def clean():
    return load_scenario(LANE_CHANGE).recorded


def loaded(text, folder):
    (folder / "changed.xml").write_text(text)
    return load_scenario(folder / "changed.xml").recorded


def without(tag):
    """The text with `tag` taken out of every trajectory."""
    element = re.compile(f"<{tag}>.*?</{tag}>", re.S)
    return re.sub("<trajectory>.*?</trajectory>", lambda m: element.sub("", m[0]), TEXT, flags=re.S)


@pytest.mark.parametrize(
    "data",
    [
        TEXT.encode("utf-8-sig"),
        TEXT.encode("utf-16"),
        TEXT.replace("\n", "\r\n").encode(),
        ("\n\n" + TEXT).encode(),
        TEXT.replace('author="', 'author="Müller ').encode("cp1252"),
        TEXT.replace("<commonRoad ", '<commonRoad xmlns="urn:example" ').encode(),
        TEXT.replace("<type>car", "<type> Car ").encode(),
        TEXT.replace("<laneletType>", '<successor ref="99"/><laneletType>').encode(),
        re.sub("<scenarioTags>.*</scenarioTags>", "", TEXT, flags=re.S).encode(),
    ],
    ids=["BOM", "UTF-16", "CRLF", "blank", "cp1252", "xmlns", "case", "link", "no tags"],
)
def test_other_ways_to_save_give_the_same(data, clean, tmp_path):
    (tmp_path / "saved.xml").write_bytes(data)
    np.testing.assert_array_equal(load_scenario(tmp_path / "saved.xml").recorded, clean)


def test_2018b_gives_the_same_and_its_speed_limit(clean, tmp_path):
    text = re.sub(r'<(static|dynamic)Obstacle (id="\d+")>', r"<obstacle \2><role>\1</role>", TEXT)
    text = re.sub(r"</\w+Obstacle>", "</obstacle>", text).replace('"2020a"', '"2018b"')
    text = text.replace("</lanelet>", "<speedLimit>27.5</speedLimit></lanelet>")
    np.testing.assert_array_equal(loaded(text, tmp_path), clean)
    assert set(load_scenario(tmp_path / "changed.xml").road.speed_limit.flat) == {27.5}


def test_a_lanelet_s_type_is_read_in_any_letter_case(tmp_path):
    road = load_scenario(edited(tmp_path, "accessRamp", "ACCESSRAMP")).road
    np.testing.assert_array_equal(road.kind, load_scenario(LANE_CHANGE).road.kind)


def test_a_missing_acceleration_is_the_slope_of_the_speed(clean, tmp_path):
    found = loaded(without("acceleration"), tmp_path)[1:-1, 2, c.ACCELERATION]
    np.testing.assert_allclose(found, (clean[2:, 2, c.SPEED] - clean[:-2, 2, c.SPEED]) / 0.2)


@pytest.mark.parametrize(("tag", "column"), [("velocity", c.SPEED), ("orientation", c.YAW)])
def test_a_missing_speed_or_yaw_comes_from_the_motion(tag, column, clean, tmp_path):
    found = loaded(without(tag), tmp_path)
    np.testing.assert_allclose(found[1:-1, 2:, column], clean[1:-1, 2:, column], 0.02, 0.04)


def test_a_missing_step_is_interpolated(clean, tmp_path):
    state = [m[0] for m in re.finditer("<state>.*?</state>", TEXT, re.S)][29]
    found = loaded(TEXT.replace(state, "", 1), tmp_path)
    assert found[30, 2, c.X] == pytest.approx(clean[[29, 31], 2, c.X].mean())


def test_an_uncertain_state_is_taken_at_its_middle(tmp_path):
    interval = "<velocity><intervalStart>4</intervalStart><intervalEnd>8</intervalEnd></velocity>"
    assert load_scenario(edited(tmp_path, FIRST_SPEED, interval)).recorded[0, 2, c.SPEED] == 6.0
    disc = "<circle><radius>1</radius><center><x>51</x><y>2</y></center></circle>"
    path = edited(tmp_path, "<position><point><x>50.0</x><y>1.75</y></point>", f"<position>{disc}")
    assert load_scenario(path).recorded[0, 2, [c.X, c.Y]].tolist() == [51.0, 2.0]


@pytest.mark.parametrize(
    ("shape", "box"),
    [
        ("<circle><radius>1.5</radius></circle>", [40, 3, 3]),
        (
            "<rectangle><length>4</length><width>2</width><orientation>1.57079633</orientation>"
            "<center><x>10</x><y>0</y></center></rectangle>",
            [50, 2, 4],
        ),
        (
            "<rectangle><length>4</length><width>2</width><originXShift>-1</originXShift></rectangle>",
            [41, 4, 2],
        ),
    ],
)
def test_a_shape_becomes_its_enclosing_box(shape, box, tmp_path):
    text = re.sub("<shape>.*?</shape>", f"<shape>{shape}</shape>", TEXT, count=1, flags=re.S)
    assert loaded(text, tmp_path)[0, 1, [c.X, c.LENGTH, c.WIDTH]] == pytest.approx(box)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("</commonRoad>", "", "not well-formed XML.*line 1"),
        ("<commonRoad ", '<!DOCTYPE a [<!ENTITY b "c">]><commonRoad ', "entities"),
        ('"2020a"', '"2031a"', "2031a.*Save it as 2020a"),
        ('timeStepSize="0.1"', 'timeStepSize="0"', "timeStepSize: it is 0.0 s"),
        ('timeStepSize="0.1"', 'timeStepSize="0,1"', "timeStepSize: .*'0,1'"),
        ("<x>0.0</x>", "<x>nan</x>", "lanelet 1: .*not finite"),
        ("<x>0.0</x>", "<x>9e6</x>", "lanelet 1: .*longer than the limit"),
        ("<x>0.0</x>", "", "lanelet 1: a required element is missing"),
        (FIRST_SPEED, FIRST_SPEED.replace("5.0", "nan"), "obstacle 12: its velocity at step 0"),
        (FIRST_SPEED, FIRST_SPEED.replace("5.0", "fast"), "obstacle 12: .*'fast'"),
        ("<width>1.674</width>", "<width>0</width>", "obstacle 11: .*above 0"),
        ('Obstacle id="13"', 'Obstacle id="12"', "obstacle 12: two obstacles"),
        ("<exact>40</exact>", "<exact>4000000000</exact>", "obstacle 12: .*pass the limit"),
        ("<position><point><x>15.0</x><y>1.75</y></point></position>", "", "10: .*no <position>"),
    ],
)
def test_a_fault_is_named_with_its_place(old, new, message, tmp_path):
    with pytest.raises(InputError, match=f"edited.xml.*{message}"):
        load_scenario(edited(tmp_path, old, new))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("<OpenDRIVE/>", "its root is <OpenDRIVE>"),
        ("version https://git-lfs.github.com/spec/v1", "git lfs pull"),
        ('<commonRoad commonRoadVersion="2020a" timeStepSize="0.1"/>', "no lanelets"),
    ],
)
def test_other_files_are_named_for_what_they_are(text, message, tmp_path):
    with pytest.raises(InputError, match=message):
        loaded(text, tmp_path)


@pytest.mark.parametrize(
    ("module", "limit"),
    [(xml_file, "MAX_BYTES"), (convert, "MAX_LANELETS"), (convert, "MAX_RECORDED_VEHICLES")],
)
def test_the_limits_on_size_are_kept(module, limit, monkeypatch):
    monkeypatch.setattr(module, limit, 2)
    with pytest.raises(InputError, match=r"limit (is|of) 2\b"):
        load_scenario(LANE_CHANGE)


def test_a_damaged_file_loads_or_is_refused_in_our_words(tmp_path):
    random = np.random.default_rng(0)
    lines = re.sub(
        r"(</state>)\s*<state>.*?(</trajectory>)", r"\1\2", TEXT, flags=re.S
    ).splitlines()
    refused = 0
    for _ in range(120):
        damaged = lines.copy()
        for index in random.choice(len(lines), 4):
            value = random.choice(["", "-1", "0", "1e7", "inf", "x", "300"])
            damaged[index] = re.sub(r">[^<]+</", f">{value}</", damaged[index])
        try:
            assert np.isfinite(loaded("\n".join(damaged), tmp_path)).all()
        except InputError:
            refused += 1
    assert 0 < refused < 120
