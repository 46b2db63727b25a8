"""The tables that a study names: files, or files narrowed and joined in a ``[tables]`` section."""

from collections.abc import Mapping
from dataclasses import fields, replace
from inspect import signature
from pathlib import Path
from typing import Any

from pysae import agencies
from pysae.errors import (
    InputError,
    naming,
    require_choice,
    require_known,
    require_switch,
    require_table,
)
from pysae.tables.joining import join
from pysae.tables.reading import ReadOptions, Table, read_table
from pysae.tables.selection import select_rows

READ_KEYS = tuple(each.name for each in fields(ReadOptions))
SOURCE_KEYS = ("table", "where", *READ_KEYS)
_AGENCY_KEYS = ("agency", "columns", "revised")


class Sources:
    def __init__(self, folder: Path, named: Any = None) -> None:
        self._folder = folder
        self._tables: dict[str, Table] = {}
        self.files: list[Path] = []
        require_table("tables", named or {})
        for name, section in (named or {}).items():
            with naming(f"[tables.{name}]"):
                require_table("It", section)
                require_known("key", section, (*SOURCE_KEYS, *_AGENCY_KEYS, "join"))
                self._tables[name] = self._joined(self.table(section), section.get("join", []))

    def _read(self, name: str, section: Mapping[str, Any]) -> Table:
        self.files.append(path := self._folder / name)
        if "agency" not in section:
            options = ReadOptions(**{key: section[key] for key in READ_KEYS if key in section})
            return read_table(path, options=options)
        require_choice("agency", section["agency"], agencies.__all__)
        reader = getattr(agencies, section["agency"])
        arguments = {key: section[key] for key in _AGENCY_KEYS[1:] if key in section}
        try:
            signature(reader).bind(path, **arguments)
        except TypeError as error:
            raise InputError(f"The {section['agency']} reader has {error}.") from error
        return replace(read_table(reader(path, **arguments), str(path)), files=(path,))

    def table(self, section: Mapping[str, Any]) -> Table:
        """What a section's ``table`` and ``where`` select."""
        name, where = section.get("table"), section.get("where", {})
        if not isinstance(name, str):
            raise InputError('Name the file of data, as in table = "panel.csv".')
        require_table("where", where)
        return select_rows(self._tables.get(name) or self._read(name, section), where)

    def _joined(self, table: Table, joins: Any) -> Table:
        for section in joins if isinstance(joins, list) else [joins]:
            require_table("A join", section)
            require_known("key in a join", section, (*SOURCE_KEYS, "on", "columns", "optional"))
            on, columns = section.get("on"), section.get("columns")
            if not isinstance(on, list) or not on or not isinstance(columns, dict):
                raise InputError('A join needs on = ["state"] and columns = { new = "old" }.')
            require_switch("optional", optional := section.get("optional", False))
            table = join(table, self.table(section), on, columns, optional)
        return table
