import pytest

from stlams_ros.errors import InputError
from stlams_ros.inputs.text import read_text


@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"]
)
def test_encodings_and_line_ends_give_the_same_text(tmp_path, encoding, line_end):
    file = tmp_path / "a.txt"
    file.write_bytes(f"größe{line_end}1{line_end}".encode(encoding))
    assert read_text(file, 1000) == "größe\n1\n"


def test_a_code_page_is_refused_with_its_line_unless_the_caller_allows_it(tmp_path):
    file = tmp_path / "a.txt"
    file.write_bytes("a\ngröße".encode("cp1252"))
    with pytest.raises(InputError, match=r"a\.txt, line 2: byte 0xf6.*UTF-8"):
        read_text(file, 1000)
    assert read_text(file, 1000, fallback="cp1252") == "a\ngröße"


@pytest.mark.parametrize(
    ("content", "cause"),
    [(b"12345678901", "limit of 10 bytes"), (b"PK\x03\x04\0\0\xff", "not a text")],
)
def test_large_and_binary_files_are_refused(tmp_path, content, cause):
    file = tmp_path / "a.txt"
    file.write_bytes(content)
    with pytest.raises(InputError, match=cause):
        read_text(file, 10)


def test_a_missing_file_and_a_folder_are_named(tmp_path):
    with pytest.raises(InputError, match="absent: there is no such file"):
        read_text(tmp_path / "absent", 10)
    with pytest.raises(InputError, match="is a folder"):
        read_text(tmp_path, 10)
