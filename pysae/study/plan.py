"""What a study asks for, and reading that from a TOML file."""

import tomllib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any

from pysae.assess.comparison import KEY_ROLES, require_free_names
from pysae.errors import (
    InputError,
    listing,
    naming,
    require_known,
    require_level,
    require_table,
    require_text,
)
from pysae.models.base import specification_of
from pysae.study.jobs import SETTINGS, Job, read_job
from pysae.study.publication import PUBLICATION_KEYS, Publication, read_publication
from pysae.study.sources import SOURCE_KEYS, Sources
from pysae.study.totals import read_benchmark
from pysae.tables.formats.files import read_bytes
from pysae.tables.formats.text import decode
from pysae.tables.reading import Table

_TEXTS = ("title", "note", "survey", "baseline")
_LISTS = ("percent_changes",)
_SECTIONS = ("defaults", "tables", "model", "truth", "comparator")
_KEYS = (*_TEXTS, *_LISTS, *SETTINGS, *PUBLICATION_KEYS, "level", "table", *_SECTIONS)


@dataclass(frozen=True)
class Reference:
    """A truth or a comparator: a table, and its column of values if that needs saying."""

    name: str
    table: Table
    value: str | None
    keys: Mapping[str, str] = field(default_factory=dict)


@dataclass(frozen=True)
class Study:
    """``is_single`` marks the lone model of ``pysae fit``, whose outputs name no model.

    ``own_benchmarks`` has, by model, any that takes the place of the study's.
    """

    jobs: Sequence[Job]
    level: float = 0.95
    percent_changes: Sequence[str] = ()
    truth: Reference | None = None
    comparators: Sequence[Reference] = ()
    baseline: str | None = None
    title: str | None = None
    note: str | None = None
    survey: str | None = None
    is_single: bool = False
    publication: Publication = field(default_factory=Publication)
    inputs: Sequence[Path] = ()
    own_benchmarks: Mapping[str, Mapping[str, Any] | None] = field(default_factory=dict)

    def __post_init__(self) -> None:
        require_level("level", self.level)
        names = [job.name for job in self.jobs] + [each.name for each in self.comparators]
        require_free_names(names)
        if repeated := {name for name in names if names.count(name) > 1}:
            raise InputError(f"The name {listing(repeated)} is used twice. Make names unique.")
        if not self.truth and (self.comparators or self.baseline):
            raise InputError("Comparators and a baseline need a [truth] to be scored against.")
        if not isinstance(self.percent_changes, list | tuple):
            raise InputError("percent_changes must list the names of models, earliest first.")
        require_known("model in percent_changes", self.percent_changes, [j.name for j in self.jobs])

    @cached_property
    def without_aggregates(self) -> list[str]:
        """The models, such as a Gini's, that the study's aggregates and benchmark pass over."""
        found = [j.name for j in self.jobs if specification_of(j.model).lacks_aggregates]
        asked = self.publication
        is_asked = asked.levels or asked.aggregate is not None or asked.benchmark is not None
        return found if is_asked and len(found) < len(self.jobs) else []

    def publication_of(self, name: str) -> Publication:
        found = self.publication
        found = found.without_aggregates() if name in self.without_aggregates else found
        if name in self.own_benchmarks:
            return replace(found, benchmark=self.own_benchmarks[name])
        return found

    @property
    def files_read(self) -> list[str]:
        programs = [job.program.program for job in self.jobs if job.program]
        paths = [*self.inputs, *(each for each in programs if isinstance(each, Path))]
        return list(dict.fromkeys(each.as_posix() for each in paths))

    def result_files(self) -> list[str]:
        wanted = {
            **{n: True for j in self.jobs for n in self.publication_of(j.name).table_names()},
            "checks": self.jobs,
            "percent_changes": self.percent_changes,
            "comparison": self.truth,
        }
        kinds = dict.fromkeys(["csv", self.publication.format])
        tables = [f"{name}.{kind}" for kind in kinds for name in wanted if wanted[name]]
        return [*tables, "summary.json", *(["fit.nc"] if self.jobs else []), "report.html"]


def read_study(path: Path, data: Path | None, overrides: Mapping[str, Any]) -> Study:
    """Tables are looked for in ``data``, or else beside the file. ``overrides`` beat its keys."""
    try:
        document = tomllib.loads(decode(read_bytes(path), str(path)))
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise InputError(f"{path} is not a valid TOML study file: {error}.") from error
    require_known(f"key in {path}", document, _KEYS)
    folder = path.parent if data is None else data
    sources = Sources(folder, document.get("tables"))
    texts = {key: document[key] for key in _TEXTS if key in document}
    for key, text in texts.items():
        require_text(key, text)
    require_table("defaults", document.get("defaults", {}))
    defaults = {key: document[key] for key in (*SETTINGS, "table") if key in document}
    defaults |= document.get("defaults", {})
    forced = {key: value for key, value in overrides.items() if key in SETTINGS}
    sections = [defaults | each | forced for each in _sections(document, "model")]
    jobs = [_job(each, sources, path.parent) for each in sections]
    own_benchmarks = {}
    for job, section in zip(jobs, sections, strict=True):
        if "benchmark" in section:
            with naming(job.name):
                own_benchmarks[job.name] = read_benchmark(section["benchmark"], sources)
    if "benchmark" in document.get("defaults", {}):
        raise InputError(
            "A benchmark for all the models goes at the top of the file, not in [defaults]."
        )
    if not jobs and "comparator" not in document:
        raise InputError(f"{path} has no model. Add a [[model]] section.")
    truth = document.get("truth")
    if truth is not None and not isinstance(truth, dict):
        raise InputError("Write the truth as one [truth] section, with a table and a value.")
    study = Study(
        jobs=jobs,
        level=overrides.get("level", document.get("level", Study.level)),
        **{key: document[key] for key in _LISTS if key in document},
        truth=None if truth is None else _reference({"name": "truth", **truth}, sources, KEY_ROLES),
        comparators=[_reference(each, sources) for each in _sections(document, "comparator")],
        publication=read_publication({**document, **overrides}, sources),
        own_benchmarks=own_benchmarks,
        inputs=[path, *sources.files],
        **texts,
    )
    sources.require_columns()
    return study


def _sections(document: Mapping[str, Any], key: str) -> list[dict[str, Any]]:
    sections = document.get(key, [])
    if not isinstance(sections, list) or not all(isinstance(each, dict) for each in sections):
        raise InputError(f"Write each {key} as a [[{key}]] section, with double brackets.")
    return sections


def _job(section: dict[str, Any], sources: Sources, folder: Path) -> Job:
    name: Any = section.get("name", section.get("model"))
    require_text("A [[model]]'s name", name)
    with naming(name):
        return read_job(
            name, {k: v for k, v in section.items() if k != "benchmark"}, sources, folder
        )


def _reference(section: dict[str, Any], sources: Sources, roles: Sequence[str] = ()) -> Reference:
    name = section.get("name", "")
    require_text("A [[comparator]]'s name", name)
    with naming(name):
        require_known("key", section, ("name", *SOURCE_KEYS, "value", *roles))
        for key in section.keys() - set(SOURCE_KEYS):
            require_text(key, section[key])
        keys = {role: section[role] for role in roles if role in section}
        return Reference(name, sources.table(section), section.get("value"), keys)
