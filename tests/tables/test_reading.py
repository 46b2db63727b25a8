import pytest

import pysae
from pysae.tables.keys import read_keys
from pysae.tables.reading import read_table

CLEAN = "code,name,y\n01,NA,1.5\n10,Doña Ana,\n"


def read(tmp_path, content):
    path = tmp_path / "table.csv"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return read_table(path)


@pytest.mark.parametrize(
    "content",
    [
        CLEAN,
        CLEAN.encode("utf-8-sig"),
        CLEAN.encode("utf-16"),
        CLEAN.replace("\n", "\r\n"),
        CLEAN.replace(",", "\t"),
        CLEAN.replace(",", " , "),
        "\n" + CLEAN + ",,\n\n",
    ],
)
def test_ordinary_savings(tmp_path, content):
    assert read(tmp_path, content).frame.to_dict("list") == {
        "code": ["01", "10"],
        "name": ["NA", "Doña Ana"],
        "y": ["1.5", ""],
    }


def test_codes_keep_their_leading_zeros(tmp_path):
    def codes(content):
        return read_keys(read(tmp_path, content), {"area": "code"}).frame().code.tolist()

    assert codes(CLEAN) == ["01", "10"]
    assert codes(CLEAN.replace("01", "1")) == [1, 10]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (CLEAN + "11,Kent,1,500\n", "Line 4 .* has 4 cells"),
        (CLEAN.replace("name", "y"), "two columns named y"),
        (b"PK\x03\x04\0\0", "not a UTF-8 text file"),
        ("", "no rows of data"),
    ],
)
def test_refusals(tmp_path, content, message):
    with pytest.raises(pysae.InputError, match=message):
        read(tmp_path, content)
