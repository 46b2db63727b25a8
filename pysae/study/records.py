"""A study's table of direct estimates, made from a survey's records."""

from collections.abc import Collection, Mapping
from dataclasses import replace
from typing import Any

from pysae.cautions import each_once
from pysae.design_based.estimation import direct_table
from pysae.design_based.request import KEYS, Request
from pysae.errors import InputError, require_known, require_table
from pysae.tables.options import READ_KEYS
from pysae.tables.reading import Table, read_table
from pysae.tables.records import Records


def request_in(section: Mapping[str, Any], named: Collection[str]) -> Request:
    """Of a ``[tables.NAME]`` that has ``direct``. ``named`` lists the tables above it."""
    require_table("direct", section["direct"])
    require_known("key in direct", section["direct"], KEYS)
    require_known("key beside direct", section, ("table", "direct", "where", "join", *READ_KEYS))
    if section["table"] in named:
        raise InputError(
            f"direct needs the whole file of records, but {section['table']} is another section. "
            "Name the file as table."
        )
    return Request(**section["direct"])


def from_records(request: Request, records: Records) -> Table:
    """Its warnings go with it, so that a fit keeps them."""
    with each_once() as said:
        frame = direct_table(records, request)
    table = read_table(frame, f"the direct estimates from {records.name}")
    return replace(table, files=records.files, notes=tuple(said))
