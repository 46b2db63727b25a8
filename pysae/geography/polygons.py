"""Areas' polygons, by label."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache

import numpy as np

from pysae.arrays import Ints
from pysae.errors import InputError, listing, require_choice
from pysae.geography.antimeridian import unwrapped
from pysae.geography.geojson import Geometries
from pysae.geography.layers import Layer, holds_layers, is_bundled, read_layers, source_name
from pysae.geography.matching import are_row_numbers, match, require_distinct
from pysae.tables.cells import label


@dataclass(frozen=True, eq=False, repr=False)
class Polygons:
    """One shapely MultiPolygon for each label, in the source's order, and not always valid.

    ``key`` is the property that gave the labels. ``names`` is None unless a property is called
    name. ``is_lon_lat`` is judged from the coordinates' range.
    """

    labels: tuple[str, ...]
    names: tuple[str, ...] | None
    geometries: Geometries
    is_lon_lat: bool
    source: str
    key: str
    notes: tuple[str, ...]

    def positions_of(self, areas: Sequence[str]) -> Ints:
        """Each area's polygon, matched as a graph's nodes are; -1 where it has none."""
        areas = [label(area) for area in areas]
        positions = match(areas, self.labels)
        require_distinct(areas, positions, self.source)
        return positions

    def __repr__(self) -> str:
        return f"<Polygons from {self.source}: {len(self.labels):,} by {self.key}>"


def holds_polygons(source: object) -> bool:
    """Whether it is meant as polygons, sound or not. A file that cannot be read is an error."""
    return isinstance(source, Polygons) or holds_layers(source)


def read_polygons(
    source: object, key: str | None = None, areas: Sequence[str] | None = None
) -> Polygons:
    """Read GeoJSON, TopoJSON, a shapefile, a GeoPackage, a GeoDataFrame or a bundled name.

    ``key`` is the property that holds the labels, or ``LAYER/PROPERTY`` among several layers.
    Without it, that is the one which holds ``areas``; without those, the one with no repeats.
    """
    if isinstance(source, Polygons):
        return source
    if not is_bundled(source):
        return _read(source, key, areas)
    if key is not None:
        raise InputError(
            f"{source_name(source)} is labelled by FIPS code, and takes no map_key. Drop it."
        )
    return _bundled(str(source))


@cache
def _bundled(name: str) -> Polygons:
    """Both the graph and the map need them."""
    return _read(name, "id", None)


def _read(source: object, key: str | None, areas: Sequence[str] | None) -> Polygons:
    import shapely

    name = source_name(source)
    layer, chosen = choose_key(read_layers(source), name, key, areas)
    features, notes = _features_by_label(layer, chosen, name)
    if key is None and are_row_numbers(features):
        notes.append(
            f"The areas were found in {chosen}, which may only number the features of {name}. If "
            "that is right, say so with map_key."
        )
    first = [each[0] for each in features.values()]
    geometries = layer.geometries[first]
    for k, each in enumerate(features.values()):
        if each[1:]:
            geometries[k] = shapely.multipolygons(shapely.get_parts(layer.geometries[each]))
    names = next((v for k, v in layer.properties.items() if k.casefold() == "name"), None)
    west, south, east, north = np.abs(shapely.total_bounds(geometries))
    if is_lon_lat := bool(max(west, east) <= 360 and max(south, north) <= 90):
        geometries, has_crossed = unwrapped(geometries)
        if has_crossed.any():
            notes.append(
                f"These areas of {name} have an edge over 180 degrees long, and are taken to cross "
                f"the 180th meridian: {listing(np.array(list(features))[has_crossed])}."
            )
    return Polygons(
        labels=tuple(features),
        names=None if names is None else tuple(names[k] for k in first),
        geometries=geometries,
        is_lon_lat=is_lon_lat,
        source=name,
        key=chosen,
        notes=tuple(notes),
    )


def choose_key(
    layers: Sequence[Layer],
    name: str,
    key: str | None,
    areas: Sequence[str] | None,
    option: str = "map_key",
) -> tuple[Layer, str]:
    """The layer and the property that hold the labels. ``option`` is the user's name for key."""
    candidates = {
        f"{layer.name}/{each}" if layers[1:] else each: (layer, each)
        for layer in layers
        for each, values in layer.properties.items()
        if any(values)
    }
    if not candidates:
        raise InputError(
            f"The polygons of {name} have no properties to label them; a shapefile keeps these in "
            "its .dbf. Add the areas' labels."
        )
    if key is not None:
        valid = dict.fromkeys([*(each for _, each in candidates.values()), *candidates])
        require_choice(f"The key of {name}", key, valid)
        candidates = {full: each for full, each in candidates.items() if key in (full, each[1])}
    values = {full: layer.properties[each] for full, (layer, each) in candidates.items()}
    if areas is None:
        sought = "the areas' labels"
        found = [k for k, v in values.items() if key is not None or len(set(v)) == len(v)]
    else:
        areas = list(dict.fromkeys(map(label, areas)))
        sought = f"the table's areas, such as {listing(areas[:3])}"
        found = _holders(candidates, areas)
    if len(found) == 1:
        return candidates[found[0]]
    if found:
        raise InputError(
            f"In {name}, {listing(found, most=10, joint='or')} could hold {sought}. Name the "
            f"right one with {option}."
        )
    examples = [
        f"{full} (such as {next(filter(None, each))!r:.40})" for full, each in values.items()
    ]
    raise InputError(
        f"{'No property' if key is None else f'Nothing under {key}'} in {name} holds {sought}. It "
        f"has {listing(examples, most=20)}. Label the table and the polygons alike, and name the "
        f"property with {option}."
    )


def areas_of_features(labels: Sequence[str], areas: Sequence[str]) -> Ints:
    """Each feature's position among the table's distinct areas, or -1."""
    distinct = list(dict.fromkeys(filter(None, labels)))
    owner = {distinct[k]: a for a, k in enumerate(match(areas, distinct).tolist()) if k >= 0}
    owner |= {area: a for a, area in enumerate(areas)}
    return np.array([owner.get(text, -1) for text in labels], dtype=np.intp)


def _holders(candidates: dict[str, tuple[Layer, str]], areas: Sequence[str]) -> list[str]:
    """The property with the most areas, and any with half as many that places them otherwise."""
    values = {full: layer.properties[each] for full, (layer, each) in candidates.items()}
    placed = {full: areas_of_features(each, areas) for full, each in values.items()}
    counts = {full: len(np.unique(each[each >= 0])) for full, each in placed.items()}
    best = max(counts, key=lambda full: (counts[full], len(set(areas).intersection(values[full]))))

    def agrees(other: str) -> bool:
        is_same_layer = candidates[other][0] is candidates[best][0]
        return is_same_layer and bool(np.all((placed[other] == placed[best]) | (placed[other] < 0)))

    rivals = [full for full in counts if 2 * counts[full] >= counts[best] and not agrees(full)]
    return [best, *rivals] if counts[best] else []


def _features_by_label(layer: Layer, key: str, name: str) -> tuple[dict[str, list[int]], list[str]]:
    features, labels = defaultdict(list), layer.properties[key]
    for k, (text, geometry) in enumerate(zip(labels, layer.geometries, strict=True)):
        if geometry is not None:
            features[text].append(k)
    unlabelled = [k + 1 for k in features.pop("", [])]
    if not features:
        raise InputError(f"No polygon of {name} has a {key}. Name another property with map_key.")
    cases: dict[str, Sequence[object]] = {
        f"These features of {name} have no {key}, and were left out": unlabelled,
        f"These areas of {name} have no polygon, and were left out": sorted(
            set(labels) - {"", *features}
        ),
        f"Features of {name} with the same {key} were joined as one area": sorted(
            text for text, each in features.items() if each[1:]
        ),
    }
    return dict(features), [f"{text}: {listing(found)}." for text, found in cases.items() if found]
