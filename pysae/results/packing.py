"""The fitted table and the draws, as they are kept in a saved fit."""

import json
import zlib
from collections.abc import Mapping
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from pysae.results import quantising
from pysae.tables.cells import as_cells, label, labels_of, to_number
from pysae.tables.codes import CENSUS_CODES, CONTROLLED
from pysae.tables.numerals import Numeral
from pysae.tables.reading import Table


def pack_draws(dataset: xr.Dataset) -> xr.Dataset:
    """Quantities that 16 bits cannot hold exactly have NaN ends, and are kept whole beside them."""
    for name in [each for each in ("theta", "quantities") if each in dataset]:
        draws = dataset[name]
        if draws.ndim != 3:
            continue
        values = draws.to_numpy()
        codes, ends, is_exact = quantising.encode(values.reshape(-1, values.shape[2]))
        if is_exact.mean() > 0.25:  # Or the codes would take more room than they save.
            dataset = dataset.assign(
                {
                    name: draws.copy(data=codes.reshape(values.shape)),
                    f"{name}_ends": (("end", draws.dims[2]), np.where(is_exact, ends, np.nan)),
                    f"{name}_whole": ((*draws.dims[:2], f"whole_{name}"), values[..., ~is_exact]),
                }
            )
    return dataset


def unpack_draws(dataset: xr.Dataset) -> xr.Dataset:
    for name in [str(each) for each in dataset if f"{each}_ends" in dataset]:
        codes, ends = dataset[name].to_numpy(), dataset[f"{name}_ends"].to_numpy()
        values = quantising.decode(codes.reshape(-1, codes.shape[2]), ends).reshape(codes.shape)
        values[..., np.isnan(ends[0])] = dataset[f"{name}_whole"].to_numpy()
        dataset = dataset.assign({name: dataset[name].copy(data=values)})
        dataset = dataset.drop_vars([f"{name}_ends", f"{name}_whole"])
    return dataset


def pack_table(table: Table) -> NDArray[np.uint8]:
    """The input's cells as compressed JSON. Text and the order of categories survive exactly."""
    content = {
        "name": Path(table.name).name,
        "is_text": table.is_text,
        "remedy": table.remedy,
        "is_format_1": table.is_format_1,
        "columns": {name: labels_of(cells) for name, cells in table.frame.items() if name},
        "numerals": {
            name: {
                cell: (cell.value, cell.doubt)
                for cell in cells.tolist()
                if isinstance(cell, Numeral)
            }
            for name, cells in table.frame.items()
            if cells.dtype.kind == "O"
        },
        "categories": {
            name: [label(each) for each in cells.cat.categories]
            for name, cells in table.frame.items()
            if isinstance(cells.dtype, pd.CategoricalDtype)
        },
    }
    return np.frombuffer(zlib.compress(json.dumps(content).encode(), 1), dtype=np.uint8)


def unpack_table(packed: NDArray[np.uint8], checksum: str) -> Table:
    content = json.loads(zlib.decompress(packed.tobytes()))
    is_format_1, columns = content.get("is_format_1", True), {}
    for name, texts in content["columns"].items():
        numerals = content["numerals"].get(name, {})
        cells: dict[str, str] = {
            t.strip(): Numeral.of(t, *meaning) for t, meaning in numerals.items()
        }
        if is_format_1:
            cells |= _codes_of_format_1(texts, cells)
        column = as_cells(
            (cells.get(text, text) for text in texts), pd.RangeIndex(1, len(texts) + 1)
        )
        if name in content["categories"]:
            levels = pd.Index([cells.get(t, t) for t in content["categories"][name]], dtype=object)
            column = column.where(column != "").astype(pd.CategoricalDtype(levels))
        columns[name] = column
    return Table(
        pd.DataFrame(columns),
        content["name"],
        checksum,
        content["is_text"],
        (),
        len(column) * is_format_1,
        content.get("remedy", ""),
    )


def _codes_of_format_1(texts: list[str], numerals: Mapping[str, str]) -> dict[str, str]:
    """That format holds the Census Bureau's codes as they were written."""
    symbols = {t: CENSUS_CODES.get(to_number(numerals.get(t, t))) for t in set(texts) if "-" in t}
    return {
        text: CONTROLLED if symbol == CONTROLLED else Numeral.of(text, np.nan)
        for text, symbol in symbols.items()
        if symbol is not None
    }
