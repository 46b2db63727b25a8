"""The tables that a study names: files, or files narrowed and joined in a ``[tables]`` section."""

from collections.abc import Mapping
from dataclasses import replace
from inspect import signature
from itertools import takewhile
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
from pysae.geography.layers import is_bundled
from pysae.geography.neighbours import read_neighbours
from pysae.geography.polygons import holds_polygons
from pysae.study.records import from_records, request_in
from pysae.tables.joining import join
from pysae.tables.missing import require_columns
from pysae.tables.options import CELL_KEYS, READ_KEYS, ReadOptions, as_list
from pysae.tables.privacy import confidential
from pysae.tables.reading import Table, read_table
from pysae.tables.records import Records, open_records
from pysae.tables.selection import select_rows

SOURCE_KEYS = ("table", "where", *READ_KEYS)
_AGENCY_KEYS = ("agency", "columns", "revised")


def _extended(options: Mapping[str, Any], section: Any) -> dict[str, Any]:
    """The section's own options come first, but codes and flags add up."""
    require_table("A join", section)
    ReadOptions.among(section)
    lists = {
        key: [item for each in (options, section) for item in as_list(each.get(key, []))]
        for key in ("missing", "flags")
    }
    added = {**lists, "censored": {**options.get("censored", {}), **section.get("censored", {})}}
    return {**options, **section, **{key: both for key, both in added.items() if both}}


class Sources:
    """A named table is read when it is used, so that options given there can settle it."""

    def __init__(self, folder: Path, named: Any = None) -> None:
        require_table("tables", named or {})
        self._folder, self._named = folder, dict(named or {})
        self._cache: dict[str, Table] = {}
        self.files: list[Path] = []
        self._headings, self._given = set[str](), list[ReadOptions]()
        for name, section in self._named.items():
            with naming(f"[tables.{name}]"):
                require_table("It", section)
                require_known("key", section, (*SOURCE_KEYS, *_AGENCY_KEYS, "direct", "join"))

    def table(self, section: Mapping[str, Any]) -> Table:
        """What a section's ``table`` and ``where`` select."""
        name, where = section.get("table"), section.get("where", {})
        if not isinstance(name, str):
            raise InputError('Name the file of data, as in table = "panel.csv".')
        require_table("where", where)
        options = {key: section[key] for key in READ_KEYS if key in section}
        self._shared(section)
        if "direct" in section:
            request = request_in(section, self._named)
            return select_rows(from_records(request, self._opened(name, section)), where)
        if name not in self._named:
            return select_rows(self._read(name, section, options), where)
        if (key := repr((name, options))) not in self._cache:
            with naming(f"[tables.{name}]"):
                self._cache[key] = self._assembled(name, options)
        return select_rows(self._cache[key], where)

    def records(self, section: Mapping[str, Any]) -> Records:
        """The same for persons' records. A plain file is streamed, so may be of any size."""
        name = section.get("table")
        if not isinstance(name, str) or name in self._named or "where" in section:
            with confidential():
                return open_records(self.table(section))
        return self._opened(name, section)

    def _opened(self, name: str, section: Mapping[str, Any]) -> Records:
        self.files.append(path := self._folder / name)
        records = open_records(path, options=self._shared(section))
        self._headings |= set(records.columns)
        return records

    def _shared(self, section: Mapping[str, Any]) -> ReadOptions:
        self._given.append(options := ReadOptions.among(section))
        return replace(options, is_shared=True)

    def require_columns(self) -> None:
        """Once all is read: a column that ``missing`` names must be in some table."""
        for options in self._given:
            require_columns(options, sorted(self._headings), "any table")

    def beside(self, section: Mapping[str, Any], other: Any) -> dict[str, Any]:
        """A further table of a model's. It takes the model's options, unless it has its own."""
        other = other if isinstance(other, Mapping) else {"table": other}
        require_known("key", other, SOURCE_KEYS)
        return _extended({k: section[k] for k in CELL_KEYS if k in section}, other)

    def neighbours(self, name: str, section: Mapping[str, Any]) -> object:
        """Codes for no value are not applied, since they could be the labels of areas."""
        source = self.geography(name)
        if not isinstance(source, Path) or holds_polygons(source):
            return source
        options = ReadOptions(encoding=section.get("encoding"), decimal=section.get("decimal"))
        return read_neighbours(source, options=options)

    def geography(self, name: str) -> object:
        """A bundled map's name, a table of the study's, or a file."""
        if is_bundled(name):
            return name
        if name in self._named:
            return replace(self.table({"table": name}), name="the table of neighbours")
        self.files.append(path := self._folder / name)
        return path

    def _assembled(self, name: str, options: Mapping[str, Any]) -> Table:
        """``options`` hold for each of its files that does not set them."""
        # A section sees only those above it, so a name may also be its own file's.
        above = Sources(
            self._folder, dict(takewhile(lambda item: item[0] != name, self._named.items()))
        )
        above.files, above._headings, above._given = self.files, self._headings, self._given
        joins = self._named[name].get("join", [])
        joins = [_extended(options, each) for each in as_list(joins)]
        return above.joined(above.table(_extended(options, self._named[name])), joins)

    def _read(self, name: str, section: Mapping[str, Any], options: Mapping[str, Any]) -> Table:
        self.files.append(path := self._folder / name)
        if "agency" not in section:
            table = read_table(path, options=self._shared(options))
            self._headings |= set(table.frame.columns)
            return table
        require_choice("agency", section["agency"], agencies.__all__)
        reader = getattr(agencies, section["agency"])
        arguments = {key: section[key] for key in _AGENCY_KEYS[1:] if key in section}
        own = signature(reader).parameters
        require_known(
            f"key for the {section['agency']} reader",
            arguments,
            [*own.keys() & _AGENCY_KEYS, *READ_KEYS],
        )
        try:
            signature(reader).bind(path, **arguments)
        except TypeError as error:
            raise InputError(f"The {section['agency']} reader has {error}.") from error
        frame = reader(path, **arguments, **options)
        self._given[:] = [each for each in self._given if each != ReadOptions(**options)]
        return replace(read_table(frame, str(path)), files=(path,))

    def joined(self, table: Table, joins: list[dict[str, Any]]) -> Table:
        for section in joins:
            require_known("key in a join", section, (*SOURCE_KEYS, "on", "columns", "optional"))
            on, columns = section.get("on"), section.get("columns")
            if not isinstance(on, list) or not on or not isinstance(columns, dict):
                raise InputError('A join needs on = ["state"] and columns = { new = "old" }.')
            require_switch("optional", optional := section.get("optional", False))
            table = join(table, self.table(section), on, columns, optional)
        return table
