"""A study's table of direct estimates, made from a survey's records."""

from collections.abc import Collection, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from pysae.direct.estimation import direct_table
from pysae.direct.request import KEYS, Request
from pysae.errors import InputError, require_known, require_table
from pysae.tables.options import READ_KEYS, ReadOptions
from pysae.tables.reading import Table, read_table
from pysae.tables.records import open_records


def from_records(folder: Path, section: Mapping[str, Any], named: Collection[str]) -> Table:
    """For a ``[tables.NAME]`` that has ``direct``. ``named`` lists the tables above it."""
    require_table("direct", section["direct"])
    require_known("key in direct", section["direct"], KEYS)
    require_known("key beside direct", section, ("table", "direct", "where", "join", *READ_KEYS))
    if section["table"] in named:
        raise InputError(
            f"direct needs the whole file of records, but {section['table']} is another section. "
            "Name the file as table."
        )
    request = Request(**section["direct"])
    options = ReadOptions(**{key: section[key] for key in READ_KEYS if key in section})
    records = open_records(folder / section["table"], options=options)
    table = read_table(direct_table(records, request), f"the direct estimates from {records.name}")
    return replace(table, files=records.files)
