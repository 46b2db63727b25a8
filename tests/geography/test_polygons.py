import json
import subprocess
import sys
import zipfile
from collections import defaultdict
from itertools import permutations
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
import shapely

from pysae.errors import InputError
from pysae.geography.layers import read_layers
from pysae.geography.neighbours import read_neighbours
from pysae.geography.polygons import holds_polygons, read_polygons

# b meets a at a corner, c shares no vertex with a, d fills a's hole, and e is out at sea.
HOLE = shapely.box(1, 1, 2, 2)
SHAPES = {
    "a": shapely.box(0, 0, 4, 4) - HOLE,
    "b": shapely.MultiPolygon([shapely.box(4, 4, 5, 5), shapely.box(20, 0, 21, 1)]),
    "c": shapely.box(4, 1, 6, 2),
    "d": HOLE,
    "e": shapely.box(4.001, 2.5, 5, 3),
}
EXPECTED = {"a": ["b", "c", "d"], "e": []}


def collection(geometries, **properties):
    features = [
        {
            "type": "Feature",
            "geometry": getattr(each, "__geo_interface__", each),
            "properties": {name: values[k] for name, values in properties.items()},
        }
        for k, each in enumerate(geometries)
    ]
    return {"type": "FeatureCollection", "features": features}


def row(**properties):
    n = len(next(iter(properties.values())))
    return collection([shapely.box(k, 0, k + 1, 1) for k in range(n)], **properties)


def written(form, folder):
    content = collection(SHAPES.values(), code=list(SHAPES), NAME=[f"É{k}" for k in SHAPES])
    if form == "mapping":
        return content
    if form == "interface":
        return SimpleNamespace(__geo_interface__=content)
    if form.startswith("utf"):
        (folder / "map.json").write_text(json.dumps(content), form)
        return folder / "map.json"
    frame = pytest.importorskip("geopandas").GeoDataFrame.from_features(content, crs=4326)
    if form in ("frame", "indexed"):
        return frame if form == "frame" else frame.set_index("code")
    file = folder / ("map.gpkg" if form == "gpkg" else "map.shp")
    frame.to_file(file)
    if form == "zip":
        parts, file = list(folder.glob("map.*")), folder / "map.zip"
        with zipfile.ZipFile(file, "w") as archive:
            for part in parts:
                archive.write(part, f"inner/{part.name}")
    return str(file)


@pytest.mark.parametrize(
    "form",
    ["mapping", "interface", "utf-8-sig", "utf-16", "frame", "indexed", "shp", "zip", "gpkg"],
)
def test_every_form_gives_the_same_polygons_and_graph(form, tmp_path):
    source = written(form, tmp_path)
    polygons = read_polygons(source, areas=["c", "a"])
    assert holds_polygons(source)
    assert (polygons.labels, polygons.key, polygons.notes) == (tuple(SHAPES), "code", ())
    assert polygons.names == ("Éa", "Éb", "Éc", "Éd", "Ée")
    assert shapely.equals(polygons.geometries, list(SHAPES.values())).all()
    assert polygons.positions_of(["d", "z", "a"]).tolist() == [3, -1, 0]
    graph = read_neighbours(source, "code")
    assert (graph, graph.notes) == (read_neighbours(EXPECTED), ())


@pytest.mark.parametrize("unit", [1e-9, 1, 1e6])
def test_units_order_and_rounding_change_nothing(unit):
    rng = np.random.default_rng(0)
    moved = [
        shapely.transform(each, lambda xy: unit * (xy + rng.uniform(-1e-12, 1e-12, 2)))
        for each in SHAPES.values()
    ]
    polygons = read_polygons(collection(moved[::-1], code=list(SHAPES)[::-1]))
    assert read_neighbours(polygons) == read_neighbours(EXPECTED)
    assert polygons.is_lon_lat == (unit <= 1)


def test_topojson_by_layer():
    topology = {
        "type": "Topology",
        "transform": {"scale": [2, 0.5], "translate": [10, 20]},
        "arcs": [
            [[1, 0], [0, 2]],
            [[1, 2], [-1, 0], [0, -2], [1, 0]],
            [[1, 0], [2, 0], [0, 2], [-2, 0]],
        ],
        "objects": {
            "parts": {
                "type": "GeometryCollection",
                "geometries": [
                    {"type": "Polygon", "arcs": [[0, 1]], "id": "w"},
                    {"type": "MultiPolygon", "arcs": [[[2, -1]]], "id": "e"},
                ],
            },
            "whole": {"type": "Polygon", "arcs": [[1, 2]], "id": "all"},
            "border": {"type": "LineString", "arcs": [0], "id": "w"},
        },
    }
    halves = [shapely.box(10, 20, 12, 21), shapely.box(12, 20, 16, 21)]
    assert shapely.equals(read_polygons(topology, areas=["w"]).geometries, halves).all()
    assert read_polygons(topology, "whole/id").geometries[0].area == 6
    with pytest.raises(InputError, match="parts/id or whole/id could hold"):
        read_polygons(topology, "id")


@pytest.mark.parametrize(
    ("properties", "areas", "expected"),
    [
        ({"n": [5, 6], "GEOID": [1001, 1003]}, ["01001", "01003"], "GEOID"),
        ({"long": ["0500000US01001", "x"], "short": ["01001", "y"]}, ["01001"], "short"),
        ({"size": [9, 30, 9], "code": [10, 20, 30]}, ["10", "20", "30"], "code"),
        ({"state": ["x", "x"], "code": ["a", "b"]}, None, "code"),
    ],
)
def test_the_property_is_found(properties, areas, expected):
    assert read_polygons(row(**properties), areas=areas).key == expected


@pytest.mark.parametrize(
    ("source", "key", "areas", "words"),
    [
        (row(p=[1, 2, 3], q=[3, 1, 9]), None, ["1", "2", "3"], "p or q could hold"),
        (row(p=["a", "b"], q=["c", "d"]), None, None, "p or q could hold"),
        (row(p=["a", "b"]), None, ["x"], r"No property .* such as x. It has p \(such as 'a'\)"),
        (row(p=["a", "b"], q=["x", "y"]), "p", ["x"], "Nothing under p"),
        (row(GEOID=["a"]), "geoid", None, "Did you mean GEOID"),
        (collection([HOLE]), None, None, "no properties"),
        (collection([HOLE, None], p=["", "a"]), "p", None, "No polygon of the map has a p"),
        (collection([shapely.Point(0, 0)], p="a"), "p", None, "no polygons in the map"),
        (collection([HOLE, SHAPES["e"]], p="ab"), "p", None, "No two polygons"),
        ({"type": "Polygon", "coordinates": []}, None, None, "not a GeoJSON FeatureCollection"),
        *(
            (
                collection([HOLE, {"type": "Polygon", "coordinates": rings}], p="ab"),
                "p",
                None,
                r"Feature 2 of the map \(p b\)",
            )
            for rings in ([[1, 2]], [[[0], [1]]], [[[0, 0], [1, None], [1, 1], [0, 0]]], None)
        ),
    ],
)
def test_refusals(source, key, areas, words):
    with pytest.raises(InputError, match=words):
        read_neighbours(source, key, areas)


def test_what_is_joined_or_left_out_is_said():
    boxes = [shapely.box(k, 0, k + 1, 1) for k in range(5)]
    mixed = shapely.GeometryCollection([boxes[3], shapely.LineString([(0, 0), (3, 0)])])
    source = collection(
        [*boxes[:3], mixed, boxes[4], None, shapely.box(0.2, 0.2, 0.4, 0.4)],
        code=["a", "b", "a", "c", None, "none", "inner"],
    )
    graph = read_neighbours(source, "code")
    assert graph == read_neighbours({"a": ["b", "c", "inner"]})
    words = ["left out: 5.", "left out: none.", "one area: a.", "a with inner."]
    assert all(each in note for each, note in zip(words, graph.notes, strict=True))


def test_feature_numbers_are_not_quietly_taken_for_labels():
    source, areas = row(OBJECTID=[1, 2, 3]), ["1", "2", "3"]
    assert "may only number" in read_polygons(source, areas=areas).notes[0]
    assert not read_polygons(source, "OBJECTID", areas).notes
    frame = pytest.importorskip("geopandas").GeoDataFrame.from_features(row(code="abcd"))
    with pytest.raises(InputError, match="No property"):
        read_polygons(frame, areas=areas)


def test_a_shapefile_that_cannot_be_read(tmp_path, monkeypatch):
    file = written("shp", tmp_path)
    (tmp_path / "map.shx").unlink()
    with pytest.raises(InputError, match=r"needs its \.shx"):
        read_polygons(file)
    monkeypatch.setitem(sys.modules, "pyogrio.raw", None)
    with pytest.raises(InputError, match=r"pysae\[geo\]"):
        read_polygons(file)


def test_other_sources_hold_no_polygons(tmp_path):
    frame = pd.DataFrame({"area": ["type"], "neighbour": ["features"]})
    frame.to_json(tmp_path / "edges.json", orient="records", lines=True)
    others = [frame, tmp_path / "edges.json", {"type": ["features"]}, read_neighbours(frame), 3]
    assert not any(map(holds_polygons, others))


def test_bundled_maps():
    states = read_polygons("us-states")
    (colorado,) = states.positions_of(["CO"])
    assert (states.names[colorado], states.is_lon_lat) == ("Colorado", True)
    assert states.geometries[colorado].bounds == pytest.approx((-109.05, 37, -102.05, 41), abs=0.02)


@pytest.mark.parametrize("name", ["11", "55079"])
def test_real_tracts_are_neighbours_where_they_share_a_vertex(name, shared):
    file = shared / f"data/tracts/cb_2018_{name}_tract_500k.json"
    at_vertex, expected = defaultdict(set), defaultdict(set)
    for feature in json.loads(file.read_text())["features"]:
        for vertex in shapely.get_coordinates(shapely.geometry.shape(feature["geometry"])):
            at_vertex[tuple(vertex)].add(feature["properties"]["GEOID"])
    for a, b in (pair for each in at_vertex.values() for pair in permutations(each, 2)):
        expected[a].add(b)
    assert read_neighbours(file, areas=list(expected)) == read_neighbours(expected)


def test_shapely_is_imported_only_when_needed():
    code = "import sys, pysae.geography.neighbours; sys.exit('shapely' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0


@pytest.mark.parametrize(
    ("text", "message"),
    [('{"features": [],}', "not valid JSON.*column 1[67]"), ("<svg>", "not a Geo")],
)
def test_a_damaged_map_is_told_from_a_file_of_another_kind(text, message, tmp_path):
    (path := tmp_path / "map.json").write_text(text)
    with pytest.raises(InputError, match=message):
        read_layers(path)


def test_an_area_of_two_features_that_overlap_has_its_neighbours():
    """Joined, they are no valid polygon, which an old GEOS cannot test points against."""
    boxes = [shapely.box(k, 0, k + 1, 1) for k in range(3)] + [shapely.box(0, 0.5, 1, 1.5)]
    graph = read_neighbours(collection(boxes, code="abca"), areas=[*"abc"])
    assert graph.weights.toarray().tolist() == [[0, 1, 0], [1, 0, 1], [0, 1, 0]]
