"""A file that is streamed means what it would if read whole, and no message quotes it."""

import gzip
import tracemalloc
import zipfile

import numpy as np
import pandas as pd
import pytest

import pysae
from pysae.cautions import gathering
from pysae.tables import records
from pysae.tables.formats import files, streams
from pysae.tables.options import ReadOptions
from pysae.tables.records import open_records

N = 120
FRAME = pd.DataFrame(
    {"name": "Zoë Quill", "area": np.resize(["01", "Añasco", "7"], N), "y": np.arange(N) * 10.25}
)
TEXT = FRAME.to_csv(index=False, lineterminator="\n")
LINE = TEXT.splitlines()[101]  # Zoë Quill,Añasco,1025.0


@pytest.fixture(autouse=True)
def small_blocks(monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(streams, "HEAD_BYTES", 400)
    monkeypatch.setattr(streams, "CHUNK_BYTES", 700)
    monkeypatch.setattr(streams, "PIECE_BYTES", 150)
    monkeypatch.setattr(records, "BLOCK_ROWS", 50)


def read(content, **options):
    with open("file", "wb") as file:  # noqa: PTH123
        file.write(content.encode() if isinstance(content, str) else content)
    with gathering() as said:
        source = open_records("file", options=ReadOptions(**options))
        return source.read(["Y"], ["area"]), " ".join(said)


def assert_whole(block):
    assert block.numbers("Y").tolist() == FRAME.y.tolist()
    assert list(block.labels["area"]) == FRAME.area.tolist()


@pytest.mark.parametrize(
    "content",
    [
        TEXT,
        TEXT.rstrip(),
        TEXT.replace("\n", "\r\n").encode("utf-8-sig"),
        TEXT.encode("cp1252"),
        gzip.compress(TEXT.encode(), mtime=0),
        TEXT.replace(",", ";").replace(".", ","),
        TEXT.replace(",", "\t"),
        TEXT.replace(",", " , "),
        TEXT.replace("\n", ",\n"),
        TEXT.replace(",01,", ', "01",'),
        TEXT.replace("Zoë Quill", '"Zoë,\n""Q"""'),
        TEXT.replace(LINE, LINE.replace("Quill", "5'9\"")),
        TEXT.replace("1025.0", '"$1,025"'),
        TEXT.replace(LINE, f"\n{LINE}"),
        TEXT.replace(LINE, f",,\n{LINE}"),
        f"A survey\n\n{TEXT}\nSource: simulated.\n",
        FRAME.to_parquet(),
    ],
    ids=lambda _: "",
)
def test_a_file_over_the_size_limit_is_streamed(content, monkeypatch):
    monkeypatch.setattr(files, "MAX_FILE_BYTES", 10)
    assert_whole(read(content)[0])


def test_a_zip_is_streamed(monkeypatch, tmp_path):
    monkeypatch.setattr(files, "MAX_FILE_BYTES", 10)
    with zipfile.ZipFile("both.zip", "w") as archive:
        archive.writestr("readme.pdf", "text")
        archive.writestr("persons.csv", TEXT)
    assert_whole(read((tmp_path / "both.zip").read_bytes(), sheet="persons.csv")[0])


def test_other_forms_are_read_whole(tmp_path):
    FRAME.to_stata("a.dta", version=118)
    FRAME.to_excel("a.xlsx", index=False)
    stored = [(tmp_path / name).read_bytes() for name in ("a.dta", "a.xlsx")]
    texts = [
        TEXT.encode("utf-16"),
        TEXT.replace("\n", "\r"),
        FRAME.to_json(orient="records", lines=True),
    ]
    for content in (*stored, *texts):
        assert_whole(read(content)[0])


@pytest.mark.parametrize("cell", ["", "NA", " n/a", "-666666666", "-9.0", "refused"])
def test_blanks_keep_their_line(cell):
    block, _ = read(
        TEXT.replace("1025.0", cell), missing=["-9", "refused"] * (cell in ("-9.0", "refused"))
    )
    assert block.rows[np.isnan(block.numbers("Y"))].tolist() == [102]


def test_codes_are_missing_by_their_text_and_na_is_blank_among_numbers():
    block, _ = read(TEXT.replace("1025.0", "09").replace("10.25", "9"), missing=["09"])
    assert block.rows[np.isnan(block.numbers("Y"))].tolist() == [102]
    for others, expected in {"01": ["01", "7"], "EU": ["7x", "EU", "NA"]}.items():
        text = TEXT.replace("Añasco", "NA").replace(",01,", f",{others},")
        text = text.replace(",7,", ",7x,") if others == "EU" else text
        assert read(text)[0].labels["area"].categories.tolist() == expected


def test_the_decimal_mark_is_never_guessed_block_by_block():
    whole = FRAME.assign(y=range(N)).to_csv(index=False, sep=";")
    with pytest.raises(pysae.InputError, match=r"row 102 .* decimal mark"):
        read(whole.replace(";100\n", ";1.234\n"))
    frame = FRAME.assign(y=["1,5", *["1.234"] * (N - 1)])
    assert open_records(frame).read(["y"]).numbers("y")[-1] == 1234


def test_a_column_of_whole_numbers_may_go_on_to_others():
    text = FRAME.assign(y=range(N)).to_csv(index=False, lineterminator="\n")
    block, _ = read(text.replace(",60\n", ",0.5\n").replace(",119\n", ",30000000000\n"))
    assert block.numbers("Y")[[59, 60, 119]].tolist() == [59, 0.5, 3e10]
    with pytest.raises(pysae.InputError, match="does not in row 62 "):
        read(text.replace(",60\n", ",0x3C\n"))


def test_a_column_may_be_both_a_number_and_a_label():
    read(TEXT)
    block = open_records("file").read(["y"], ["y"])
    assert block.numbers("y").tolist() == [float(each) for each in block.labels["y"]]


@pytest.mark.parametrize("is_streamed", [True, False])
@pytest.mark.parametrize(
    ("content", "words"),
    [
        (TEXT.replace("1025.0", "Quill"), "does not in row 102 "),
        (TEXT.replace(LINE, "Quill,Zoë,7,3"), "Line 102 of file has 4 cells"),
        (TEXT.partition("\n")[2], "There is no column Y or area"),
        (TEXT.partition("\n")[2].replace("01,", "Zoë Quill,"), "file"),
        (TEXT + "Zoë Quill", "Row 122 of file, from [not shown] on"),
        (TEXT.encode("cp1252"), "Windows-1252"),
    ],
    ids=lambda _: "",
)
def test_no_message_quotes_a_record(content, words, is_streamed, monkeypatch):
    monkeypatch.setattr(streams, "HEAD_BYTES", 400 if is_streamed else 10**6)
    try:
        said = read(content)[1]
    except pysae.InputError as error:
        said = str(error)
    assert words in said and "Quill" not in said and "Zoë" not in said


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (gzip.compress(TEXT.encode())[:-30], "Cannot unpack file"),
        (FRAME.to_parquet()[:-30], "Cannot read file"),
        (FRAME[:0].to_parquet(), "no rows of data"),
        (TEXT.encode() + "Zoë,7,1".encode("cp1252"), "Line 122 of file is not utf-8"),
        (TEXT + "x" * 2000, "a line of over"),
        (FRAME.assign(Area=1).rename(columns={"area": "AREA"}).to_parquet(), "two columns named"),
    ],
    ids=lambda _: "",
)
def test_damaged_files(content, message):
    with pytest.raises(pysae.InputError, match=message):
        read(content)


def test_only_what_is_held_has_a_limit(monkeypatch):
    monkeypatch.setattr(records, "MAX_CELLS", 100)
    with pytest.raises(pysae.InputError, match="limit of 100 cells"):
        read(TEXT)
    assert sum(len(block.rows) for block in open_records("file").blocks(["y"], ["area"])) == N


def test_blocks_hold_little_of_a_file(monkeypatch, tmp_path):
    monkeypatch.setattr(streams, "CHUNK_BYTES", 50_000)
    (tmp_path / "file").write_text("area,y\n" + "north,1.5\n" * 400_000)
    blocks = open_records("file").blocks(["y"], ["area"])
    total = next(blocks).numbers("y").sum()
    tracemalloc.start()
    total += sum(block.numbers("y").sum() for block in blocks)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert total == 600_000 and peak < 1_500_000
