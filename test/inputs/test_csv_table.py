import random

import numpy as np
import pytest

from stlams_ros.errors import InputError
from stlams_ros.inputs import header, table, text
from stlams_ros.inputs.table import read_table

CLEAN = "time,error_x\n0,1.5\n0.1,\n0.2,-2e-4\n"


@pytest.fixture
def read(tmp_path):
    def read(content, wanted=("time", "error_x"), optional=()):
        file = tmp_path / "t.csv"
        file.write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_table(file, wanted, optional)

    return read


@pytest.mark.parametrize(
    "content",
    [
        CLEAN,
        CLEAN.replace("\n", "\r\n").encode("utf-16"),
        CLEAN.replace(",", ";").replace(".", ","),
        CLEAN.replace(",", "\t").replace(".", ","),
        "sep=;\n" + CLEAN.replace(",", ";"),
        "Run 4, time, wet road\n\n" + CLEAN,
        "Prüfung,\n,\n".encode("cp1252") + CLEAN.encode(),
        " TIME , Error X ,\n\n0 , 1.5,\n,,\n# a remark\n0.1, NA,\n0.2,\u22122E-4,\n\n",
        '"time","note","error_x"\n"0","a,\nb","1,5"\n"0,1","",""\n"0,2","#","-0,0002"',
        "# time,error_x\n0,1.5\n0.1,nan\n0.2,-0.0002",
    ],
)
def test_files_as_people_save_them_equal_the_clean_one(read, content):
    columns = read(content).columns
    np.testing.assert_array_equal(columns["time"], [0, 0.1, 0.2])
    np.testing.assert_array_equal(columns["error_x"], [1.5, np.nan, -2e-4])


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("\n \n", "is empty"),
        ("time,error_x\n", "no rows"),
        ("0,1\n1,2\n", "no header"),
        ("time,eror_x\n0,1\n", "no column 'error_x'. Did you mean 'eror_x'"),
        ("time,error_x,time\n0,1,2\n", "columns 1 and 3"),
        ("time,error_x\n\n0,1\n1\n", "line 4: the row has 1 cells"),
        ("time,error_x\n0,1,5\n", "line 2: .*decimal commas"),
        ("time,error_x\n0,3 m\n", "line 2, column 'error_x': '3 m'"),
        ("time,error_x\n0,1_0\n", "'1_0' is not a plain number"),
        ("time,error_x\n#REF!,1\n", "line 2, column 'time'"),
        ('time,error_x\n0,"1,234"\n', "line 2, .*thousands"),
        ("time;error_x\n0,5;1.234\n", "'0,5' has a comma, but '1.234' in line 2"),
        ('time,error_x,note\n0,1,"open\n1,2,\n', "line 2: .*quotes"),
    ],
)
def test_what_is_wrong_or_ambiguous_is_named(read, content, message):
    with pytest.raises(InputError, match=rf"t\.csv.*{message}"):
        read(content)


def test_an_exact_name_wins_and_serves_no_other(read):
    assert read("V,v\n1,2\n", ["v", "V"]).columns == {"v": [2], "V": [1]}
    assert list(read("v\n1\n", ["v"], ["V"]).columns) == ["v"]


def test_rows_keep_their_lines_across_chunks(read, monkeypatch):
    monkeypatch.setattr(table, "_CELLS_A_CHUNK", 7)
    monkeypatch.setattr(text, "_CHARACTERS_A_CHUNK", 11)
    result = read("title\nx,y\n" + "".join(f"{k},true\n\n" for k in range(40)), ["x", "y"])
    assert result.columns["x"].tolist() == list(range(40))
    assert result.columns["y"].tolist() == [1] * 40
    assert str(result.error(39, "cause")).endswith("t.csv, line 81: cause")


@pytest.mark.parametrize("limit", ["MAX_ROWS", "MAX_COLUMNS", "MAX_BYTES"])
def test_limits(read, monkeypatch, limit):
    monkeypatch.setattr(header if limit == "MAX_COLUMNS" else table, limit, 1)
    with pytest.raises(InputError, match="limit of 1 "):
        read(CLEAN)


def test_damaged_files_end_in_a_table_or_our_own_error(read):
    rng = random.Random(0)
    pieces = [*(bytes([byte]) for byte in b',;\t"\n\r.#e-_ 07\0\xff\xfe\xc3'), b"time", b"inf", b""]
    tables = 0
    for _ in range(1500):
        content = bytearray(CLEAN.encode(rng.choice(["utf-8", "utf-8", "utf-16"])))
        for _ in range(rng.randint(1, 4)):
            at = rng.randrange(len(content))
            content[at : at + rng.randint(0, 2)] = rng.choice(pieces)
        try:
            result = read(bytes(content))
        except InputError as error:
            assert "t.csv" in str(error)
        else:
            tables += 1
            assert (
                len(result.columns["time"]) == len(result.columns["error_x"]) == len(result.lines)
            )
    assert 50 < tables < 1450
