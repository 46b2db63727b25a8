import pickle

import numpy as np
import pytest

from pysae.errors import InputError
from pysae.geography.graph import Graph
from pysae.geography.neighbours import read_neighbours
from tests.support.lattices import ragged_graph

LINKS = {"10": {"2": 0.1, "b": 1 / 3}, "2": {"10": 7}, "b": {"10": 1e-300}, "é": []}


def path(*labels):
    return Graph(labels, np.eye(len(labels), k=1) + np.eye(len(labels), k=-1), "a test")


def matched(graph, areas):
    return [graph.labels[k] for k in graph.nodes_of(areas)]


def test_labels_are_sorted_and_weights_follow_them():
    graph = read_neighbours(LINKS)
    assert graph.labels == ("2", "10", "b", "é")
    expected = [[0, 7, 0, 0], [0.1, 0, 1 / 3, 0], [0, 1e-300, 0, 0], [0, 0, 0, 0]]
    assert graph.weights.toarray().tolist() == expected
    assert Graph(graph.labels[::-1], np.array(expected)[::-1, ::-1], "elsewhere") == graph
    assert graph.parts.tolist() == [0, 0, 0, 1]
    assert graph.islands.tolist() == [False, False, False, True]
    assert graph.describe() == "4 areas in 2 connected parts, 1 of them an island"
    assert path("a", "b").describe() == "2 areas in 1 connected part, with no islands"


def test_it_is_a_value():
    graph = read_neighbours(LINKS)
    graph.weights.data[:] = 5
    with pytest.raises(AttributeError):
        graph.labels = ()
    assert len({graph, read_neighbours(LINKS), pickle.loads(pickle.dumps(graph))}) == 1
    assert graph != read_neighbours(LINKS | {"2": {"10": 7.000000000000001}})
    assert len({path(*"abcd"), path(*"acbd"), path(*"abce")}) == 3
    assert repr(graph) == "<Graph from the mapping of neighbours: 4 areas>"


@pytest.mark.parametrize("source", [LINKS, {"a": ["b"]}, ragged_graph(), "us-counties"])
def test_json_is_exact(source):
    graph = read_neighbours(source)
    again = Graph.from_json(graph.to_json())
    assert (again.labels, again.source, again.notes) == (graph.labels, graph.source, graph.notes)
    assert (again.weights != graph.weights).nnz == 0
    assert again.checksum == graph.checksum


def test_the_saved_form_is_kept():
    saved = (
        '{"source":"s","notes":["n"],"labels":["a","b","c"],"neighbours":[[1,2],[],[]],'
        '"weights":[1.0,2.0,3.0,4.0]}'
    )
    assert Graph.from_json(saved).weights.toarray().tolist() == [[0, 1, 2], [3, 0, 0], [4, 0, 0]]
    assert Graph.from_json(saved).to_json() == saved
    for damaged in (saved[:-9], saved.replace(",4.0", ""), saved.replace("[1,2]", "[1,3]"), "[]"):
        with pytest.raises(InputError, match="damaged"):
            Graph.from_json(damaged)


@pytest.mark.parametrize(
    ("labels", "weights", "words"),
    [
        ("aa", [[0, 1], [1, 0]], "distinct"),
        ("ab", [[0, 1], [0, 0]], "mutual"),
        ("ab", [[1, 1], [1, 0]], "diagonal"),
        ("ab", [[0, -1], [-1, 0]], "positive"),
    ],
)
def test_no_unsound_graph_can_be_made(labels, weights, words):
    with pytest.raises(InputError, match=words):
        Graph(list(labels), np.array(weights), "a test")


@pytest.mark.parametrize(
    ("labels", "areas", "expected"),
    [
        ("b a c", "c a c", "c a c"),
        ("01001 10001 06037", "1001 10001 6037.0", "01001 10001 06037"),
        ("1001 10001", "01001 10001", "1001 10001"),
        ("01001 10001", "0500000US01001", "01001"),
        ("0500000US01001 0500000US10001", "10001 1001", "0500000US10001 0500000US01001"),
        ("01 02 11 72", "ak Alabama 11 PR", "02 01 11 72"),
        ("Alabama Alaska Texas", "TX 1 0400000US02", "Texas Alabama Alaska"),
        ("1 01 20", "01 1", "01 1"),
    ],
)
def test_areas_that_can_only_be_one_node(labels, areas, expected):
    assert matched(path(*labels.split()), areas.split()) == expected.split()


@pytest.mark.parametrize(
    ("labels", "areas", "words"),
    [
        ("a b", "a z y", "lacks 2 areas of the table: y and z. .* island.* blank neighbour"),
        ("Ashe Wake", "ASHE", "has Ashe where the table has ASHE"),
        ("01001 10001", "8600000US01001", "has 01001 where the table has 8600000US01001"),
        ("01 05 09", "001 005", "has 01 where the table has 001"),
        ("0030 0070", "030", "has 0030 where the table has 030"),
        ("01001 001001 10001", "1001", "lacks 1 area"),
        ("1 2 3 4", "001 003", "has 1 where the table has 001"),
        ("0 1 2 3", "AL AK", "labels seem to be row numbers"),
        ("1 2 4 300", "AL AK", "lacks 2 areas"),
        ("01 02 04 05", "1 2 3 4", "lacks 4 areas.* table's areas seem to be row numbers"),
        ("01001 10001", "1001 01001", "01001 and 1001 are one area"),
        ("01 02", "AL Alabama", "AL and Alabama are one area"),
    ],
)
def test_doubtful_areas_are_refused(labels, areas, words):
    with pytest.raises(InputError, match=words):
        path(*labels.split()).nodes_of(areas.split())


def test_a_county_of_another_year_is_explained():
    with pytest.raises(InputError, match=r"09110.*counties of 2017"):
        read_neighbours("us-counties").nodes_of(["01001", "09110"])
