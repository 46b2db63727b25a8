"""Labels and names in the forms that netCDF can hold."""

import json
from collections.abc import Sequence
from typing import Any

import numpy as np

from pysae.priors.parameters import Name
from pysae.tables.cells import label


def coordinate(values: Sequence[Any]) -> Any:
    """Labels as an array that netCDF can hold: all numbers, or else all text."""
    array = np.array(values)
    return array if array.dtype.kind in "iuf" else np.array([label(each) for each in values])


def encode_names(names: Sequence[Name]) -> str:
    return json.dumps(names, default=lambda each: coordinate([each]).item())


def decode_names(text: str) -> list[Name]:
    return [Name(stem, tuple(map(tuple, labels))) for stem, labels in json.loads(text)]
