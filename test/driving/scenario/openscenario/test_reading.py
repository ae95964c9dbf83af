"""What is refused, what is ignored with a note, and how the ego is found."""

import re

import pytest
from pytest import approx
from support import xosc as x
from support.xosc import after, el, event, parts_of, play, speed, story, write_scenario

from stlams_ros.errors import InputError

BRAKE = story("Other", event("Brake", speed(0, "linear", "rate", 2), after(1)))


def refusal(path, **keys):
    with pytest.raises(InputError) as caught:
        parts_of(path, **keys).loop()
    return str(caught.value)


def line_of(path, text):
    return path.read_text().partition(text)[0].count("\n") + 1


@pytest.mark.parametrize(
    ("name", "action", "condition"),
    [
        ("SpeedProfileAction", el("PrivateAction/LongitudinalAction/SpeedProfileAction"), None),
        ("LateralDistanceAction", el("PrivateAction/LateralAction/LateralDistanceAction"), None),
        ("TrafficAction", el("GlobalAction/TrafficAction/TrafficSwarmAction"), None),
        ("UserDefinedAction", el("UserDefinedAction/CustomCommandAction", type="swerve"), None),
        ("VisibilityAction", el("PrivateAction/VisibilityAction", sensors=False), None),
        (
            "ControllerAction",
            el("PrivateAction/ControllerAction/AssignControllerAction", activateLateral=True),
            None,
        ),
        ("RoutePosition", x.teleport(el("RoutePosition")), None),
        ("Invented", speed(3).replace("<SpeedAction>", "<SpeedAction><Invented/>"), None),
        (
            "RoadCondition",
            el("GlobalAction/EnvironmentAction/Environment/RoadCondition", frictionScaleFactor=0.3),
            None,
        ),
        ("TrafficSignalCondition", speed(3), x.by_value(el("TrafficSignalCondition"))),
        ("OffroadCondition", speed(3), x.by_entity(el("OffroadCondition", duration=1))),
    ],
)
def test_what_may_change_motion_is_refused_by_name_and_line(tmp_path, name, action, condition):
    path = write_scenario(tmp_path, story("Other", event("E", action, condition or after(1))))
    assert refusal(path).startswith(f"{path}, line {line_of(path, f'<{name}')}: {name}")


def test_looks_are_ignored_with_one_note(tmp_path):
    lights = event("Lights", el("PrivateAction/AppearanceAction/LightStateAction"))
    rain = event("Rain", el("GlobalAction/EnvironmentAction/Environment/Weather/Precipitation"))
    parts = parts_of(write_scenario(tmp_path, story("Other", lights, rain)))
    assert parts.story.notes() == [
        "Ignored, as changing no motion: AppearanceAction, EnvironmentAction."
    ]
    assert parts.scenario.notes == ()


def test_a_misspelt_attribute_is_named(tmp_path):
    path = write_scenario(tmp_path)
    path.write_text(path.read_text().replace("offset=", "ofset=", 1))
    assert f"ofset ({path}, line {line_of(path, 'ofset')})" in parts_of(path).scenario.notes[0]


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (
            "<OpenSCENARIO>",
            '<!DOCTYPE a [<!ENTITY e "x">]><OpenSCENARIO>',
            "line 2: XML entities are refused",
        ),
        ("</Storyboard>", "", r"line \d+: not well-formed XML"),
        (
            "</Storyboard>",
            "<a>" * 70 + "</a>" * 70 + "</Storyboard>",
            "deeper than the limit of 64",
        ),
        ('revMajor="1"', 'revMajor="2"', "versions 1.0 to 1.3"),
        ('filepath="road.xodr"', 'filepath="gone.xodr"', "LogicFile: there is no file .*gone.xodr"),
        ('s="60"', 's="$Far"', "LanePosition: s: the parameter 'Far' is not declared"),
        ('s="60"', 's="${1 / 0}"', "s comes to inf"),
        ('s="60"', "", "LanePosition: it needs the attribute 's'"),
        ('"linear"', '"liner"', "dynamicsShape: .*Did you mean 'linear'"),
        ('<EntityRef entityRef="Other"', '<EntityRef entityRef="Otter"', "Did you mean 'Other'"),
        ('Condition value="10"', 'Condition value="0"', "ends the scenario after 0.00 s"),
        ('Condition value="10"', 'Condition value="1e6"', "the limit is 100,000 steps"),
        ("Ego", "Car", "Choose it with --ego NAME, from Car, Other"),
    ],
)
def test_faults_name_the_file_and_the_cause(tmp_path, old, new, message):
    path = write_scenario(tmp_path, BRAKE)
    path.write_text(path.read_text().replace(old, new))
    assert re.match(f"{re.escape(str(path))}.*{message}", refusal(path))


@pytest.mark.parametrize(
    "save",
    [
        lambda text: b"\xef\xbb\xbf" + text.replace("\n", "\r\n").encode(),
        lambda text: text.encode("utf-16"),
        lambda text: f"\n{text}<!-- caf\xe9 -->".encode("cp1252"),
        lambda text: text.replace("<OpenSCENARIO>", '<OpenSCENARIO xmlns="urn:a">').encode(),
        lambda text: (
            text.replace('"road.xodr"', r'".\road.xodr"').replace('"60"', '" 6e1 "').encode()
        ),
    ],
)
def test_other_ways_to_save_it(tmp_path, save):
    path = write_scenario(tmp_path, BRAKE)
    (tmp_path / "saved.xml").write_bytes(save(path.read_text()))
    assert (play(tmp_path / "saved.xml").worlds == play(path).worlds).all()


def test_the_spellings_of_version_1_0(tmp_path):
    near = el(
        "RelativeDistanceCondition",
        entityRef="Other",
        relativeDistanceType="cartesianDistance",
        value="$Near",
        freespace=True,
        rule="lessThan",
    )
    change = el("GlobalAction/ParameterAction", el("SetAction", value=True), parameterRef="$Done")
    done = x.by_value(el("ParameterCondition", parameterRef="Done", value=True, rule="equalTo"))
    path = write_scenario(
        tmp_path,
        story("Other", event("E", change, x.by_entity(near), priority="overwrite")),
        parameters=[x.parameter("$Near", 16, "integer"), x.parameter("$Done", False, "boolean")],
        stop=done,
        version=0,
    )
    assert play(path).end == approx(3, abs=1e-3)


def test_the_ego_is_the_one_with_a_controller_unless_another_is_named(tmp_path):
    controlled = x.car() + el("ObjectController/Controller", name="stack")
    path = write_scenario(tmp_path, entities={"Ego": x.car(), "Other": controlled})
    assert parts_of(path).scenario.vehicle_names == ("Other", "Ego")
    assert parts_of(path, ego="Ego").scenario.vehicle_names == ("Ego", "Other")
    assert "no entity is named 'other'. Did you mean 'Other'?" in refusal(path, ego="other")


def catalog(tmp_path, kind, *entries):
    (tmp_path / "catalogs").mkdir()
    (tmp_path / "catalogs/mine.xosc").write_text(x.document(el("Catalog", *entries, name="mine")))
    return el(f"CatalogLocations/{kind}Catalog/Directory", path="catalogs")


def test_an_entry_of_a_catalog_takes_parameters(tmp_path):
    declared = el("ParameterDeclarations", x.parameter("To", 0), x.parameter("At", 4))
    head = catalog(
        tmp_path,
        "Maneuver",
        el("Maneuver", declared, event("E", speed("$To"), after("$At")), name="m"),
    )
    given = el("ParameterAssignments/ParameterAssignment", parameterRef="To", value="${2 * $To}")
    reference = el("CatalogReference", given, catalogName="mine", entryName="m")
    played = play(
        write_scenario(
            tmp_path,
            story("Other", maneuver=reference),
            head=head,
            parameters=[x.parameter("To", 7)],
        )
    )
    assert (played.starts, played.entities["Other"].speed[-1]) == ({"E": [4]}, 14)


def test_a_catalog_cycle_is_refused(tmp_path):
    itself = el("TrajectoryRef/CatalogReference", catalogName="mine", entryName="t")
    on_it = el("TrajectoryPosition", itself, s=0)
    shape = el("Shape/Polyline", *[el("Vertex/Position", on_it)] * 2)
    head = catalog(tmp_path, "Trajectory", el("Trajectory", shape, name="t", closed=False))
    path = write_scenario(tmp_path, head=head, init={"Other": [x.teleport(on_it)]})
    assert re.search(r"mine.xosc, line \d+: .*a catalog cycle", refusal(path))


def test_keys_for_the_other_kind_of_scenario_are_refused(tmp_path):
    assert "simulator.traffic is for CommonRoad" in refusal(
        write_scenario(tmp_path), simulator__traffic="idm"
    )
    assert "needs an OpenSCENARIO file" in refusal(tmp_path / "recorded.xml")
