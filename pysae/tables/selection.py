"""Choosing some of a table's rows by their labels."""

from collections.abc import Mapping
from dataclasses import replace

from pysae.errors import InputError, listing
from pysae.tables.cells import composed, label
from pysae.tables.options import as_list
from pysae.tables.reading import Table


def select_rows(table: Table, where: Mapping[str, object]) -> Table:
    """The rows whose every named column holds the given value, or one of the listed values."""
    table.require(where)
    frame = table.frame
    for column, wanted in where.items():
        labels = frame[column].map(label).map(composed)
        chosen = [composed(label(value)) for value in as_list(wanted)]
        present = dict.fromkeys(labels)
        if absent := [value for value in chosen or ["nothing"] if value not in present]:
            raise InputError(
                f"No chosen row of {table.name} has {column} = {listing(absent, joint='or')}. "
                f"Choose among {listing(present, most=10)}."
            )
        frame = frame[labels.isin(chosen)]
    return replace(table, frame=frame)
