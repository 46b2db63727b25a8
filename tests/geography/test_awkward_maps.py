"""Gaps, the 180th meridian, two forms of a name, matrices, and a feature's id."""

import json
import unicodedata
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

import pysae
from pysae.geography.neighbours import read_neighbours
from tests.support.lattices import lattice


def boxes(**edges):
    """Each is its western and eastern longitude, from latitude 10 to 11."""
    features = [
        {
            "type": "Feature",
            "id": name,
            "geometry": {
                "type": "Polygon",
                "coordinates": [[[w, 10], [e, 10], [e, 11], [w, 11], [w, 10]]],
            },
        }
        for name, (w, e) in edges.items()
    ]
    return {"type": "FeatureCollection", "features": features}


def links(graph):
    pairs = zip(*graph.weights.nonzero(), strict=True)
    return sorted(graph.labels[i] + graph.labels[j] for i, j in pairs if i < j)


@pytest.mark.parametrize(
    ("gap", "expected", "note"),
    [
        (0, ["ab", "bc"], None),
        (1e-5, ["ab", "bc"], "only a hairline parts 1 pair of polygons"),
        (5e-4, ["ab"], "a narrow gap parts b from c"),
        (1e-2, ["ab"], None),
    ],
)
def test_a_gap_is_bridged_or_named_by_its_width(gap, expected, note):
    graph = read_neighbours(boxes(a=(0, 1), b=(1, 2), c=(2 + gap, 3)))
    assert links(graph) == expected and [note in each for each in graph.notes] == [True] * bool(
        note
    )


def test_a_hairline_is_measured_against_the_smaller_area():
    graph = read_neighbours(boxes(a=(0, 1), b=(1, 2), c=(2 + 5e-5, 2.0001)))
    assert links(graph) == ["ab"]


def test_an_area_across_the_180th_meridian():
    graph = read_neighbours(boxes(a=(179, -179), b=(178, 179), c=(-179, -178), d=(0, 1)))
    assert links(graph) == ["ab", "ac"] and "cross the 180th meridian: a." in graph.notes[0]
    cut = read_neighbours(boxes(a=(179, 180), b=(-180, -179), c=(0, 1)))
    assert links(cut) == ["ab"] and not cut.notes
    assert links(read_neighbours(boxes(a=(-180, 180), b=(0, 1)))) == ["ab"]


def test_a_feature_s_own_id_is_not_hidden_by_a_property():
    content = boxes(a=(0, 1), b=(1, 2), c=(2, 3))
    for k, each in enumerate(content["features"]):
        each["properties"] = {"id": f"p{k}"}
    assert links(read_neighbours(content, areas=["a", "b", "c"])) == ["ab", "bc"]
    assert read_neighbours(content, "id").labels == ("p0", "p1", "p2")


@pytest.mark.parametrize("saving", ["frame", "unnamed", "named", "xlsx"])
def test_a_labelled_matrix_is_read_by_label(saving, tmp_path):
    edges = lattice(3)[1].assign(weight=lambda f: 1 + (f.area < f.neighbour))
    matrix = edges.pivot(index="area", columns="neighbour", values="weight").fillna(0)
    matrix.loc["isle", "isle"] = 0
    source = matrix.rename_axis("area" if saving == "named" else None).iloc[::-1]
    if saving != "frame":
        path = tmp_path / f"m.{'xlsx' if saving == 'xlsx' else 'csv'}"
        (source.to_excel if saving == "xlsx" else source.to_csv)(path)
        source = path
    assert read_neighbours(source) == read_neighbours(
        pd.concat([edges, pd.DataFrame({"area": ["isle"]})])
    )


def test_a_matrix_is_never_read_by_position():
    ones = 1 - np.eye(3)
    with pytest.raises(pysae.InputError, match="rows have no labels"):
        read_neighbours(pd.DataFrame(ones, columns=list("abc")))
    with pytest.raises(pysae.InputError, match="columns Xa, Xb and Xc are not among"):
        read_neighbours(pd.DataFrame(ones, list("abc"), ["Xa", "Xb", "Xc"]))


def test_a_matrix_keeps_its_codes_zeros_and_distances_get_a_note():
    codes = [f"0{k}1" for k in range(1, 8)]
    distances = np.abs(np.subtract.outer(range(7), range(7)))
    near, far = (
        read_neighbours(pd.DataFrame(each, list(map(int, codes)), codes))
        for each in (1 * (distances == 1), distances)
    )
    assert near.labels == tuple(codes) and not near.notes
    assert "every area is a neighbour of every other" in far.notes[0]


@pytest.mark.slow
def test_two_forms_of_a_name_match_everywhere(cli):
    frame, edges = lattice(4)
    frame, edges = frame.assign(area="São " + frame.area), "São " + edges

    def other(table):
        return table.map(lambda c: unicodedata.normalize("NFD", c) if isinstance(c, str) else c)

    model = {"formula": "y ~ x", "area": "area", "se": "se"}
    same, fit = (
        pysae.fit(pysae.FayHerriot(**model, neighbours=each), frame, method="reml")
        for each in (edges, other(edges))
    )
    np.testing.assert_allclose(fit.estimates().estimate, same.estimates().estimate)
    np.testing.assert_allclose(fit.predict(other(frame)).estimate, fit.estimates().estimate)
    assert pysae.compare({"a": fit}, other(frame), value="truth").n.min() == 16
    records = pd.concat([frame, other(frame)] * 2).assign(y=np.random.default_rng(0).random(64))
    assert pysae.direct(records, value="y", weight="se", area="area").n.tolist() == [4] * 16
    units = pysae.UnitLevel("y ~ 1", area="area", population=other(pd.concat([frame] * 9)))
    assert pysae.fit(units, records, method="reml").estimates().in_sample.all()
    frame[["area", "y", "se"]].to_csv("a.csv", index=False)
    other(frame).to_csv("b.csv", index=False)
    Path("s.toml").write_text(
        "[tables.t]\ntable = 'a.csv'\n"
        "join = { table = 'b.csv', on = ['area'], columns = { x = 'x' } }"
        "\n[[model]]\nmodel = 'fh'\ntable = 't'\nmethod = 'reml'\n"
        + "".join(f"{key} = {value!r}\n" for key, value in model.items())
    )
    assert cli("run", "s.toml", "--out=out").status == 0


JSON = st.recursive(
    st.none() | st.integers(-2, 200) | st.sampled_from(["Polygon", "MultiPolygon", "a"]),
    lambda inner: (
        st.lists(inner, max_size=4)
        | st.dictionaries(
            st.sampled_from(["type", "coordinates", "arcs", "id", "properties"]), inner
        )
    ),
    max_leaves=12,
)


@settings(derandomize=True, database=None, deadline=None, suppress_health_check=list(HealthCheck))
@given(part=JSON, key=st.sampled_from(["geometry", "properties", "id"]), gal=st.text("012 a\n"))
def test_any_map_or_list_is_read_or_refused_in_words(part, key, gal, tmp_path):
    content = boxes(a=(0, 1), b=(1, 2), c=(2, 3))
    content["features"][2][key] = part
    for name, text in {"m.json": json.dumps(content), "m.gal": f"2\n{gal}"}.items():
        (tmp_path / name).write_text(text)
        try:
            assert read_neighbours(tmp_path / name, areas=["a", "b"]).weights.nnz >= 2
        except pysae.InputError as error:
            assert name in str(error)
