"""Flat lists of named quantities as labelled arrays."""

import json
from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr

from pysae.arrays import Floats
from pysae.models.names import Name
from pysae.tables.cells import label


def coordinate(values: Sequence[Any]) -> Any:
    """Labels as an array that netCDF can hold: all numbers, or else all text."""
    array = np.array(values)
    return array if array.dtype.kind in "iuf" else np.array([label(each) for each in values])


def encode_names(names: Sequence[Name]) -> str:
    return json.dumps(names, default=lambda each: coordinate([each]).item())


def decode_names(text: str) -> list[Name]:
    return [Name(stem, tuple(map(tuple, labels))) for stem, labels in json.loads(text)]


def by_stem(names: Sequence[Name], draws: Floats, coords: dict[str, list[Any]]) -> xr.Dataset:
    """Draws by chain, draw and name, as one array for each stem, NaN where a name is absent.

    ``coords`` fixes the order of labels; others are added as they come.
    """
    places = {
        dim: {label(v): (k, v) for k, v in enumerate(values)} for dim, values in coords.items()
    }
    members: dict[str, list[int]] = {}
    for k, name in enumerate(names):
        members.setdefault(name.stem, []).append(k)
        for dim, value in name.labels:
            known = places.setdefault(dim, {})
            known.setdefault(label(value), (len(known), value))
    variables = {}
    for stem, chosen in members.items():
        dims = [dim for dim, _ in names[chosen[0]].labels]
        array = np.full((*draws.shape[:2], *(len(places[dim]) for dim in dims)), np.nan)
        for k in chosen:
            cell: Any = (..., *(places[dim][label(value)][0] for dim, value in names[k].labels))
            array[cell] = draws[..., k]
        variables[stem] = (["chain", "draw", *dims], array)
    labels = {dim: coordinate([v for _, v in known.values()]) for dim, known in places.items()}
    return xr.Dataset(variables, labels)
