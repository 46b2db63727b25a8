"""What a study asks for, and reading that from a TOML file."""

import tomllib
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, fields
from pathlib import Path
from typing import Any

from pysae.assess.comparison import require_free_names
from pysae.errors import InputError, listing, require_known, require_level, require_text
from pysae.fitting import Settings
from pysae.models.base import Model
from pysae.models.families import model_from_settings
from pysae.tables.reading import Table, decode, read_bytes, read_table
from pysae.tables.selection import select_rows

_SETTINGS = tuple(each.name for each in fields(Settings))
_TEXTS = ("title", "note", "survey", "baseline")
_KEYS = (*_TEXTS, *_SETTINGS, "level", "change", "table", "model", "truth", "comparator")


@dataclass(frozen=True)
class Job:
    name: str
    model: Model
    table: Table
    settings: Settings


@dataclass(frozen=True)
class Reference:
    """A truth or a comparator: a table, and its column of values if that needs saying."""

    name: str
    table: Table
    value: str | None


@dataclass(frozen=True)
class Study:
    """``is_single`` marks the lone model of ``pysae fit``, whose outputs name no model."""

    jobs: Sequence[Job]
    level: float = 0.95
    change: Sequence[float] | None = None
    truth: Reference | None = None
    comparators: Sequence[Reference] = ()
    baseline: str | None = None
    title: str | None = None
    note: str | None = None
    survey: str | None = None
    is_single: bool = False

    def __post_init__(self) -> None:
        require_level("level", self.level)
        names = [job.name for job in self.jobs] + [each.name for each in self.comparators]
        require_free_names(names)
        if repeated := {name for name in names if names.count(name) > 1}:
            raise InputError(f"The name {listing(repeated)} is used twice. Make names unique.")
        if not self.truth and (self.comparators or self.baseline):
            raise InputError("Comparators and a baseline need a [truth] to be scored against.")
        if self.change is not None and (
            not isinstance(self.change, list | tuple) or len(self.change) != 2
        ):
            raise InputError(f"change must be two times, such as [1995, 1999], not {self.change}.")


@contextmanager
def naming(part: str | None) -> Iterator[None]:
    """Say which part of a study an error is about."""
    try:
        yield
    except InputError as error:
        if part is None:
            raise
        raise InputError(f"{part}: {error}") from error


def read_study(path: Path, data: Path | None, overrides: Mapping[str, Any]) -> Study:
    """Tables are looked for in ``data``, or else beside the file. ``overrides`` beat its keys."""
    try:
        document = tomllib.loads(decode(read_bytes(path), str(path)))
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"{path} is not a valid TOML study file: {error}.") from error
    require_known(f"key in {path}", document, _KEYS)
    folder = path.parent if data is None else data
    texts = {key: document[key] for key in _TEXTS if key in document}
    for key, text in texts.items():
        require_text(key, text)
    defaults = {key: document[key] for key in (*_SETTINGS, "table") if key in document}
    forced = {key: value for key, value in overrides.items() if key in _SETTINGS}
    jobs = [_job(defaults | each | forced, folder) for each in _sections(document, "model")]
    if not jobs:
        raise InputError(f"{path} has no model. Add a [[model]] section.")
    truth = document.get("truth")
    if truth is not None and not isinstance(truth, dict):
        raise InputError("Write the truth as one [truth] section, with a table and a value.")
    return Study(
        jobs=jobs,
        level=overrides.get("level", document.get("level", Study.level)),
        change=document.get("change"),
        truth=None if truth is None else _reference({"name": "truth", **truth}, folder),
        comparators=[_reference(each, folder) for each in _sections(document, "comparator")],
        **texts,
    )


def _sections(document: Mapping[str, Any], key: str) -> list[dict[str, Any]]:
    sections = document.get(key, [])
    if not isinstance(sections, list) or not all(isinstance(each, dict) for each in sections):
        raise InputError(f"Write each {key} as a [[{key}]] section, with double brackets.")
    return sections


def _job(section: dict[str, Any], folder: Path) -> Job:
    name = section.pop("name", section.get("model"))
    require_text("A [[model]]'s name", name)
    with naming(name):
        settings = Settings(**{key: section.pop(key) for key in _SETTINGS if key in section})
        source = section.pop("table", None), section.pop("where", {})
        return Job(name, model_from_settings(section), _table(*source, folder), settings)


def _reference(section: dict[str, Any], folder: Path) -> Reference:
    name = section.get("name", "")
    require_text("A [[comparator]]'s name", name)
    with naming(name):
        require_known("key", section, ("name", "table", "where", "value"))
        if "value" in section:
            require_text("value", section["value"])
        table = _table(section.get("table"), section.get("where", {}), folder)
        return Reference(name, table, section.get("value"))


def _table(name: object, where: object, folder: Path) -> Table:
    if not isinstance(name, str):
        raise InputError('Name the file of data, as in table = "panel.csv".')
    if not isinstance(where, dict):
        raise InputError("where must give columns and values, as in where = { year = 1999 }.")
    return select_rows(read_table(folder / name), where)
