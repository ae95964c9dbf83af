import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from stlams_ros.errors import InputError
from stlams_ros.inputs.yaml_file import parse_yaml, read_yaml

TEXT = "a: 1e-4\nb:\n  c: [1_000, 010, -.5]\n  ü: 'null'\n  e:\n"
VALUES = {"a": 1e-4, "b": {"c": [1000, 10, -0.5], "ü": "null", "e": None}}


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
@pytest.mark.parametrize("line_end", ["\n", "\r\n"])
def test_a_file_reads_the_same_however_it_was_saved(tmp_path, encoding, line_end):
    path = tmp_path / "saved.yaml"
    path.write_bytes(TEXT.replace("\n", line_end).encode(encoding))
    values, lines = read_yaml(path)
    assert values == VALUES
    assert lines["b", "ü"] == 4


def test_aliases_and_merges_work():
    values, _ = parse_yaml("a: &base {x: 1, y: 2}\nb: {<<: *base, y: 3}", "f")
    assert values["b"] == {"x": 1, "y": 3}


BOMB = "a0: &a0 [1]\n" + "".join(f"a{i + 1}: &a{i + 1} [{f'*a{i}, ' * 9}]\n" for i in range(12))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("a: 1\nb: 2\na: 3", r"line 3: 'a' is given twice \(line 1\)"),
        ("a:\n\tb: 1", "line 2, column 1: .* not tabs"),
        ("spec: forall o: x", "line 1, column 15: .* put quotes"),
        (BOMB, "more than 100,000 values"),
        ("a: &a [*a]", "nested deeper"),
        ("[" * 5000, "nested deeper"),
        ("a: \x07", "not valid YAML"),
    ],
    ids=["twice", "tab", "colon", "bomb", "cycle", "deep", "control"],
)
def test_a_bad_file_gets_one_message(text, message):
    with pytest.raises(InputError, match=f"^f.*{message}"):
        parse_yaml(text, "f")


def test_a_tag_builds_no_object():
    assert parse_yaml("a: !!python/object/apply:os.getcwd []", "f")[0] == {"a": []}


@settings(derandomize=True, database=None, deadline=None, max_examples=300)
@given(st.text("ab1e.-_: \n\t[]{},&*<!?'\"#|", max_size=30))
def test_any_text_ends_in_plain_values_or_our_error(text):
    try:
        values, _ = parse_yaml(text, "f")
    except InputError as error:
        assert str(error).startswith("f")
    else:
        assert values is None or isinstance(values, dict | list | str | int | float)


@pytest.mark.parametrize(
    ("text", "cause"), [("a:\xa01\nb: 2", "no-break space"), ("```yaml\na: 1\n```", "Markdown")]
)
def test_what_pasting_leaves_is_named(text, cause):
    with pytest.raises(InputError, match=cause):
        parse_yaml(text, "c.yaml")
