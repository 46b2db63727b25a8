import csv
import gzip
import io
import re

import numpy as np
import pandas as pd
import pytest

from pysae.errors import InputError
from pysae.geography.neighbours import read_neighbours


def table(rows, header="area,neighbour"):
    return pd.read_csv(io.StringIO("\n".join([header, *rows.split()])), dtype=str)


def weighted(rows):
    return table(rows, "area,neighbour,weight")


def edges(graph):
    entries = graph.weights.todok().items()
    return {(graph.labels[i], graph.labels[j]): value for (i, j), value in entries}


def pairs(graph):
    return {(a, b) for a, b in edges(graph) if a < b}


FILES = {
    "edges.csv": "area,neighbour\n01001,01003\n01003,01001\n01003,10001\n10001,01003\n15001,\n",
    "us.tsv": "Area\tNeighbor\n15001\t\n10001\t01003\n01003\t10001\n01003\t01001\n01001\t01003\n",
    "new.gal": "0 4 map FIPS\n15001 0\n\n01001 1\n01003\n01003 2\n10001 01001\n10001 1\n01003\n",
    "old.txt": "4\r\n15001 0\r\n01001 1\r\n01003\r\n01003 2\r\n10001 01001\r\n10001 1\r\n01003",
    "tabs.txt": (
        '"Doña, AL"\t01001\t"Doña, AL"\t01001\n\t\t"B"\t01003\n\t01003\t"A"\t01001\n'
        '\t\t"C"\t10001\n"C"\t10001\t"B"\t01003\n"D"\t15001\t"D"\t15001\n'
    ),
    "pipes.txt": (
        "County Name|County GEOID|Neighbor Name|Neighbor GEOID|Length\nA, AL|01001|B, AL|01003|9\n"
        "B, AL|01003|A, AL|01001|9\nB, AL|01003|C, DE|10001|0\nC, DE|10001|B, AL|01003|0\n"
        "D, HI|15001|||\n"
    ),
}


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("pack", [bytes, gzip.compress])
@pytest.mark.parametrize("name", FILES)
def test_every_file_gives_the_same_graph(name, pack, tmp_path):
    (tmp_path / name).write_bytes(pack(FILES[name].encode("latin-1")))
    graph = read_neighbours(tmp_path / name)
    assert graph.labels == ("01001", "01003", "10001", "15001")
    assert graph.weights.toarray().tolist() == [[0, 1, 0, 0], [1, 0, 1, 0], [0, 1, 0, 0], [0] * 4]
    assert (graph.source, graph.notes) == (name, ())
    assert read_neighbours(graph) is graph


def test_numbers_are_labels_even_beside_a_blank():
    frame = pd.DataFrame({"area": [7, 12, 30], "neighbour": [12, 7, np.nan]})
    assert read_neighbours(frame) == read_neighbours({"7": [12], 12.0: {7}, 30: ()})
    assert read_neighbours(frame).labels == ("7", "12", "30")


@pytest.mark.parametrize(
    ("source", "expected", "note"),
    [
        (table("a,b b,c"), "ab1 ba1 bc1 cb1", "each pair once"),
        (weighted("a,b,2 b,c,3"), "ab2 ba2 bc3 cb3", "each pair once"),
        (table("a,b b,a c,a"), "ab1 ba1 ac1 ca1", "1 one-way edge, made mutual: c to a"),
        (weighted("a,b,2 b,a,2 c,a,3"), "ab2 ba2 ac3 ca3", "made mutual: c to a"),
        (table("a,b b,a a,c"), "ab1 ba1 ac1 ca1", "lists no neighbours for c"),
        (table("a,b b,a c,c"), "ab1 ba1", "self-links were left out: c"),
        (weighted("a,b,2 b,a,3 a,b,2"), "ab2 ba3", "repeats a to b"),
        (weighted("a,b,2 b,a,3 a,c,0 c,a,0"), "ab2 ba3", "0 for a to c and c to a"),
        (table("a,b,2 b,a,3", "area,neighbour,w"), "ab1 ba1", "w went unused"),
        (table("a,A A,a"), "aA1 Aa1", "kept apart"),
        (table("a,b b,a c, d,").fillna("NA"), "ab1 ba1", "NA in .* was read as blank"),
        (table("a,b b,a").replace("b", "-"), "a-1 -a1", None),
        (weighted("a,b, b,a, c,,"), "ab1 ba1", None),
        (weighted("a,b,2 b,a,3 c,,"), "ab2 ba3", None),
    ],
)
def test_what_is_mended_is_said(source, expected, note):
    graph = read_neighbours(source)
    assert edges(graph) == {(a, b): int(weight) for a, b, weight in expected.split()}
    assert re.search(note, " ".join(graph.notes)) if note else not graph.notes
    backwards = read_neighbours(source[::-1])
    assert (backwards, backwards.notes) == (graph, graph.notes)


@pytest.mark.parametrize(
    ("source", "words"),
    [
        (weighted("a,b,2 b,a,3 c,a,1"), "no way back for c to a"),
        (weighted("a,b,2 b,a,"), "none for b to a"),
        (weighted("a,b,-1"), r"has -1 \(see a to b"),
        (weighted("a,b,near"), "'near' .*row 1"),
        ({"a": {"b": np.inf}}, "finite"),
        (weighted("a,b,2 a,b,3"), "more than one weight for a to b"),
        (weighted("a,b,2 b,a,0"), "0 for b to a, but not for the way back"),
        (table("a,b ,a"), "area is blank in row 2"),
        (table("a, b,"), "No area has a neighbour"),
        ({}, "No area has a neighbour"),
        (table("1001,01003 1003,01001"), "leading zeros: 01001 and 1001"),
        (table("a,b", "from,to"), "need the columns area and neighbour.* from and to"),
        ({"a": [2, 3, 4], "b": [1, 3, 4], "c": [1, 2, 4], "d": [1, 2, 3]}, "not positions"),
        ({"a": "bc"}, "neighbours of a must be a list"),
        ({"a": [("b", 2)]}, "neighbours of a must be a list"),
        ({"": ["a"]}, "blank area"),
        ({"area": ["a"], "neighbour": ["b"]}, "holds columns"),
        (np.eye(2), "not a ndarray"),
        ("us-county", "Did you mean us-counties"),
        ("absent.csv", "Cannot read absent.csv"),
    ],
)
def test_refusals(source, words):
    with pytest.raises(InputError, match=words):
        read_neighbours(source)


@pytest.mark.parametrize("source", [{"a": ["b"]}, "us-states"])
def test_a_key_that_would_do_nothing_is_refused(source):
    with pytest.raises(InputError, match=r"map_key.*Drop it"):
        read_neighbours(source, "name")


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("3\na 1\nb\nb 1\na\n", "has 2 areas, but its first line says 3"),
        ("2\na 2\nb\nb 1\na\n", "Line 2 .* not GAL"),
        ("2\na 1\nc\nb 1\na\n", "has c among the neighbours"),
        ("2\na 1\nb\na 1\nb\nb 0\n", "more than one entry for a"),
        ("a 1\nb\n", "does not start as GAL"),
        ("3\n1 0\n2 1 3\n3 1 2\n", "INLA graph"),
        ('"A"\t01001\t"B"\t01003\n\t\t"C"\t010', "Line 2 .* adjacency file"),
        ('\t\t"B"\t01003\n', "Line 1 .* adjacency file"),
    ],
)
def test_damaged_files(text, words, tmp_path):
    (tmp_path / "file.gal").write_text(text)
    with pytest.raises(InputError, match=words):
        read_neighbours(tmp_path / "file.gal")


def test_real_gal_files_and_a_positional_one(shared):
    folder = shared / "data/adjacency"
    by_code = read_neighbours(folder / "ncCR85.gal")
    counties = pd.read_csv(shared / "data/counties/county_income_2017.csv", dtype=str)
    codes = counties.query("state == 'NC'").set_index("county").fips
    listed = pd.read_csv(shared / "reference/second_set/ncsids_neighbours.csv")
    assert set(edges(by_code)) == set(map(tuple, (listed + " County").map(codes.get).to_numpy()))
    assert "from 0 to 47" in read_neighbours(folder / "states48.gal").notes[0]
    with pytest.raises(InputError, match="INLA graph"):
        read_neighbours(folder / "map.adj")


def test_real_weights_keep_their_direction(shared):
    file = shared / "reference/second_set/eusilcA_neighbours.csv"
    expected = {(a, b): weight for a, b, weight in pd.read_csv(file).to_numpy()}
    assert edges(read_neighbours(file)) == pytest.approx(expected, rel=1e-12)


@pytest.mark.parametrize(("name", "mark"), [("", "\t"), ("2023", "|")])
def test_the_bureaus_files_and_the_bundled_maps(name, mark, shared):
    file = shared / f"data/adjacency/county_adjacency{name}.txt"
    rows = pd.DataFrame(csv.reader(file.read_text("latin-1").splitlines(), delimiter=mark))
    rows = rows[rows[3].str.isdecimal()].replace("", np.nan).ffill()
    official = {(min(a, b), max(a, b)) for a, b in rows[[1, 3]].to_numpy() if a != b}
    graph, counties = read_neighbours(file), read_neighbours("us-counties")
    assert pairs(graph) == official
    # The later file has Connecticut's counties as areas, but its planning regions as neighbours.
    assert ("no neighbours for 09110" in " ".join(graph.notes)) == bool(name)

    common = set(graph.labels) & set(counties.labels)
    ours, theirs = ({p for p in each if set(p) <= common} for each in (pairs(counties), official))
    assert len(ours & theirs) > max(0.995 * len(ours), 0.98 * len(theirs))
    over_water = {("17", "26"), ("26", "27"), ("36", "44")}
    states = {(a[:2], b[:2]) for a, b in official if a[:2] != b[:2]}
    assert pairs(read_neighbours("us-states")) == states - over_water


def test_the_bundled_graphs():
    counties, states = read_neighbours("us-counties"), read_neighbours("us-states")
    assert (counties.source, counties.notes, states.notes) == ("us-counties", (), ())
    assert sum(label < "60" for label in counties.labels) == 3142
    # Falls Church is simplified to a line, and still lies between Arlington and Fairfax.
    assert {b for a, b in edges(counties) if a == "51610"} == {"51013", "51059"}
    utah, hawaii = states.nodes_of(["Utah", "HI"])
    around = states.nodes_of(["AZ", "CO", "ID", "NV", "NM", "WY"])
    assert states.weights[[utah]].indices.tolist() == around.tolist()
    assert states.islands[hawaii]
