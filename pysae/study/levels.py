"""A study's ``aggregate``: one table of larger areas, or a list of levels to publish in full."""

import re
from typing import Any

from pysae.errors import InputError, require_known, require_table, require_text
from pysae.study.sources import Sources
from pysae.tables.cells import label, numbers
from pysae.tables.roles import names, require_columns


def read_aggregate(section: Any, sources: Sources, others: tuple[str, ...] = ()) -> dict[str, Any]:
    require_table("aggregate", section)
    require_known("key in aggregate", section, ("by", "weights", "standard", *others))
    found = {key: value for key, value in section.items() if key not in others}
    if isinstance(file := found.get("standard"), str):
        found["standard"] = _by_column(file, sources)
    return found


def _by_column(file: str, sources: Sources) -> dict[str, Any]:
    """A table of shares by column, which the saved fit can keep as JSON."""
    table = sources.table({"table": file})
    table.require(["share"])
    shares = numbers(table.frame["share"], lambda _: f"some rows of {table.name}").tolist()
    columns = {str(name): [*map(label, cells)] for name, cells in table.frame.items()}
    return columns | {"share": shares}


def read_levels(sections: list[Any], sources: Sources) -> dict[str, dict[str, Any]]:
    levels: dict[str, dict[str, Any]] = {}
    for section in sections:
        found = read_aggregate(section, sources, ("name",))
        require_columns("by", found.get("by") or None)
        name = section.get("name", "_".join(names(found.get("by"))) or "all")
        require_text("An aggregate's name", name)
        name = re.sub(r"[^\w-]+", "_", name)
        if name.casefold() in map(str.casefold, levels):
            raise InputError(f"Two aggregates are called {name}. Give each its own name.")
        levels[name] = found
    return levels
