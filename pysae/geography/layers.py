"""A source of polygons as layers of features, before it is known which property labels them."""

import json
import os
import re
import zipfile
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from pysae.errors import InputError, suggestion
from pysae.geography.geojson import (
    Geometries,
    RingReader,
    multipolygons,
    plain_ring,
    polygons_in,
    ring_of_arcs,
)
from pysae.resources import resource
from pysae.tables.cells import label, labels_of
from pysae.tables.formats.files import read_bytes, unpacked
from pysae.tables.formats.text import decode

_BUNDLED = {"us-counties": "counties", "us-states": "states"}
# What a feature's own id is called, where a property has taken that name.
_OWN_ID = "feature id"
_GDAL_MARKS = (b"\0\0\x27\x0a", b"SQLite format 3")
_MALFORMED = (ValueError, KeyError, TypeError, IndexError, AttributeError, RecursionError)


@dataclass(frozen=True, eq=False)
class Layer:
    """Each feature's MultiPolygon or None, and its properties as text; its ``id`` counts as one."""

    name: str
    geometries: Geometries
    properties: Mapping[str, list[str]]


def is_bundled(source: object) -> bool:
    """Only text names a bundled map: a `Path` is always a file."""
    return isinstance(source, str) and source in _BUNDLED


def source_name(source: object) -> str:
    return Path(source).name if isinstance(source, str | os.PathLike) else "the map"


def file_content(path: str | os.PathLike[str]) -> bytes:
    if (close := suggestion(source_name(path), _BUNDLED)) and not Path(path).exists():
        raise InputError(f"There is no file {os.fspath(path)}.{close}")
    return unpacked(read_bytes(Path(path)), os.fspath(path), None)[0]


def holds_layers(source: object) -> bool:
    if is_bundled(source) or _is_geodataframe(source):
        return True
    if isinstance(source, Mapping):
        return isinstance(source.get("type"), str)
    if not isinstance(source, str | os.PathLike):
        return hasattr(source, "__geo_interface__")
    if _gdal_paths(Path(source)):
        return True
    # Without its zeros, UTF-16 reads as ASCII.
    content = file_content(source).replace(b"\0", b"")
    is_object = re.match(rb"[\x80-\xff\s]*\{", content)
    return bool(is_object and re.search(rb'"(features|arcs)"\s*:\s*\[', content))


def read_layers(source: object) -> list[Layer]:
    """The layers that have polygons. Only TopoJSON, GeoPackage and zip files can have several."""
    name = source_name(source)
    if _is_geodataframe(source):
        layers = [_from_geodataframe(source)]
    elif is_bundled(source):
        topology = json.loads(file_content(resource("data", "geography", f"{source}.json.gz")))
        layers = _from_json(topology, name, only=_BUNDLED[name])
    elif not isinstance(source, str | os.PathLike):
        layers = _from_json(getattr(source, "__geo_interface__", source), name)
    elif paths := _gdal_paths(Path(source)):
        layers = _from_gdal(paths, name)
    else:
        layers = _from_json(_parsed(decode(file_content(source), name), name), name)
    if not (layers := [each for each in layers if any(g is not None for g in each.geometries)]):
        raise InputError(f"There are no polygons in {name}. Give areas, not points or lines.")
    return layers


def _not_polygons(name: str) -> InputError:
    return InputError(
        f"{name} is not a GeoJSON FeatureCollection of polygons, TopoJSON, a shapefile, a "
        "GeoPackage or a GeoDataFrame. Give one of these."
    )


def _parsed(text: str, name: str) -> Any:
    try:
        return json.loads(text)
    except (ValueError, RecursionError) as error:
        if text.lstrip().startswith("{"):
            raise InputError(f"{name} is not valid JSON: {error}. Get a whole copy.") from error
        raise _not_polygons(name) from error


def _from_json(content: Any, name: str, only: str | None = None) -> list[Layer]:
    try:
        if content.get("type") != "Topology":
            features = list(content["features"])
            geometries = [each.get("geometry") for each in features]
            return [_layer("", features, geometries, plain_ring, name)]
        read_ring = ring_of_arcs(content)
        # In TopoJSON a geometry carries its own id and properties.
        objects = {k: v.get("geometries", [v]) for k, v in content["objects"].items()}
        return [_layer(k, v, v, read_ring, name) for k, v in objects.items() if only in (None, k)]
    except InputError:
        raise
    except _MALFORMED as error:
        raise _not_polygons(name) from error


def _layer(
    layer: str, features: Sequence[Any], geometries: Sequence[Any], read_ring: RingReader, name: str
) -> Layer:
    given = [each.get("properties") or {} for each in features]
    own = _OWN_ID if any(each.get("id") is not None for each in given) else "id"
    records = [
        {own: None, **p} | {own: each.get("id")} for each, p in zip(features, given, strict=True)
    ]
    polygons = []
    for number, (geometry, record) in enumerate(zip(geometries, records, strict=True), 1):
        try:
            polygons.append(polygons_in(geometry, read_ring))
        except _MALFORMED as error:
            known = ", ".join([f"{k} {v}" for k, v in record.items() if v is not None][:3])
            raise InputError(
                f"Feature {number} of {name} ({known}) is not a valid polygon. Mend or remove it."
            ) from error
    names = dict.fromkeys(key for record in records for key in record)
    properties = {str(key): [label(record.get(key)) for record in records] for key in names}
    return Layer(layer, multipolygons(polygons), properties)


def _is_geodataframe(source: object) -> bool:
    # Asked of the class, since the attribute itself converts every polygon.
    return isinstance(source, pd.DataFrame) and hasattr(type(source), "__geo_interface__")


def _from_geodataframe(frame: Any) -> Layer:
    if frame.active_geometry_name not in frame:
        raise InputError("The GeoDataFrame has no active geometry. Call set_geometry on it.")
    columns = dict(frame.select_dtypes(exclude="geometry").items())
    for level, name in enumerate(frame.index.names):
        values = frame.index.get_level_values(level)
        # Whole numbers with no name are what is left of the rows' positions.
        if name is not None or values.dtype.kind != "i":
            columns.setdefault("id" if name is None else name, pd.Series(values))
    properties = {str(name): labels_of(cells) for name, cells in columns.items()}
    return Layer("", _polygons_only(frame.geometry.to_numpy()), properties)


def _gdal_paths(path: Path) -> list[str]:
    """The file, if it is a shapefile or a GeoPackage; or those that a zip holds."""
    try:
        with path.open("rb") as file:
            start = file.read(16)
        if start.startswith(b"PK"):
            with zipfile.ZipFile(path) as archive:
                members = [each for each in archive.namelist() if Path(each).name[:1] != "."]
            return [
                f"/vsizip/{{{path.absolute()}}}/{member}"
                for member in members
                if member.casefold().endswith((".shp", ".gpkg"))
            ]
    except (OSError, zipfile.BadZipFile):
        return []  # Reading it as any other file says what is wrong.
    return [str(path.absolute())] if start.startswith(_GDAL_MARKS) else []


def _from_gdal(paths: Sequence[str], name: str) -> list[Layer]:
    import shapely

    try:
        import pyogrio.raw
    except ImportError as error:
        raise InputError(
            f"Reading {name} needs pyogrio: pip install 'pysae[geo]'. Or save it as GeoJSON."
        ) from error
    layers = []
    try:
        for path in paths:
            for layer in [each for each, kind in pyogrio.list_layers(path) if kind]:
                about, _, binary, fields = pyogrio.raw.read(path, layer=layer, force_2d=True)
                columns = zip(about["fields"], fields, strict=True)
                properties = {str(key): labels_of(pd.Series(cells)) for key, cells in columns}
                geometries = _polygons_only(shapely.from_wkb(binary))
                layers.append(Layer(str(layer), geometries, properties))
    except (RuntimeError, ValueError, shapely.errors.ShapelyError) as error:
        raise InputError(
            f"Cannot read {name} ({error}). Get a whole copy; a shapefile needs its .shx and .dbf "
            "beside it."
        ) from error
    return layers


def _polygons_only(geometries: Geometries) -> Geometries:
    import shapely

    parts, owners = geometries, np.arange(len(geometries))
    while (shapely.get_type_id(parts) > shapely.GeometryType.POLYGON).any():
        parts, within = shapely.get_parts(parts, return_index=True)
        owners = owners[within]
    kept = (shapely.get_type_id(parts) == shapely.GeometryType.POLYGON) & ~shapely.is_empty(parts)
    built = np.full(len(geometries), None)
    if kept.any():
        shapely.multipolygons(shapely.force_2d(parts[kept]), indices=owners[kept], out=built)
    return built
