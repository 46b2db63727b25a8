"""The tables that a study names: files, or files narrowed and joined in a ``[tables]`` section."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from pysae.errors import InputError, naming, require_known, require_switch, require_table
from pysae.tables.joining import join
from pysae.tables.reading import Table, read_table
from pysae.tables.selection import select_rows

SOURCE_KEYS = ("table", "where")


class Sources:
    def __init__(self, folder: Path, named: Any = None) -> None:
        self._folder = folder
        self._tables: dict[str, Table] = {}
        require_table("tables", named or {})
        for name, section in (named or {}).items():
            with naming(f"[tables.{name}]"):
                require_table("It", section)
                require_known("key", section, (*SOURCE_KEYS, "join"))
                self._tables[name] = self._joined(self.table(section), section.get("join", []))

    def table(self, section: Mapping[str, Any]) -> Table:
        """What a section's ``table`` and ``where`` select."""
        name, where = section.get("table"), section.get("where", {})
        if not isinstance(name, str):
            raise InputError('Name the file of data, as in table = "panel.csv".')
        require_table("where", where)
        if name not in self._tables:
            self._tables[name] = read_table(self._folder / name)
        return select_rows(self._tables[name], where)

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
