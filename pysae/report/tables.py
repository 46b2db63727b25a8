"""A table as the page shows it."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from pysae.tables.cells import labels_of
from pysae.tables.workbook_writing import decimals

_SHARES = {"cv", "coverage", "move"}


def grid(
    table: pd.DataFrame, labels: Sequence[str], words: Mapping[str, str], by_cell: bool = False
) -> dict[str, Any]:
    """``labels`` are the first columns, of text. ``by_cell`` sets decimals for each number."""
    columns = [
        labels_of(cells) if name in labels else _formatted(str(name), table, by_cell)
        for name, cells in table.items()
    ]
    return {
        "header": [
            name
            if name in labels and name not in ("model", "parameter")
            else words.get(name, name.capitalize())
            for name in table.columns
        ],
        "n_labels": len(labels),
        "rows": list(zip(*columns, strict=True)),
    }


def _formatted(name: str, table: pd.DataFrame, by_cell: bool) -> list[str]:
    if table[name].dtype.kind == "b":
        return ["yes" if cell else "no" for cell in table[name]]
    places = decimals(name, table)

    def text(value: float) -> str:
        if name == "p_value":
            return f"{value:.2g}"
        if name in _SHARES:
            return f"{value:.1%}"
        own = (
            int(np.clip(3 - np.floor(np.log10(abs(value))), 0, 15)) if by_cell and value else places
        )
        return f"{value:,.{own}f}"

    return [
        text(value) if np.isfinite(value) else "infinite" * (by_cell and bool(value == np.inf))
        for value in table[name].to_numpy(dtype=float, na_value=np.nan)
    ]
