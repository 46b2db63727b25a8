"""One model of a study, with its table and settings."""

from collections.abc import Mapping
from dataclasses import dataclass, fields, replace
from pathlib import Path
from typing import Any

from pysae import fay
from pysae.errors import InputError, naming, require_known, require_table, require_text
from pysae.fitting import Settings
from pysae.models.base import Model, specification_of
from pysae.models.census import with_census_covariance
from pysae.models.families import model_from_settings
from pysae.programs.base import refuse_for_records
from pysae.programs.custom.choice import ProgramChoice
from pysae.study.sources import SOURCE_KEYS, Sources
from pysae.tables.reading import Table, read_table
from pysae.tables.records import Records

SETTINGS = tuple(each.name for each in fields(Settings))


@dataclass(frozen=True)
class Job:
    name: str
    model: Model
    table: Table | Records
    settings: Settings
    program: ProgramChoice | None = None

    def table_for(self, command: str) -> Table:
        """For a command that changes the model or its rows."""
        if self.program:
            raise InputError(
                f"{command} changes the model or its rows, which a given program may not follow. "
                f"Drop program from {self.name}."
            )
        if isinstance(self.table, Records):
            refuse_for_records(command)
        return self.table


def read_job(name: str, section: Mapping[str, Any], sources: Sources, folder: Path) -> Job:
    """From a ``[[model]]`` table, or the same keys as flags. Programs are in ``folder``."""
    settings = Settings(**{key: section[key] for key in SETTINGS if key in section})
    others = (
        *SETTINGS,
        *SOURCE_KEYS,
        "name",
        "composite",
        "from_census",
        "program",
        "program_data",
    )
    arguments = {k: v for k, v in section.items() if k not in others}
    if isinstance(arguments.get("neighbours"), str):
        arguments["neighbours"] = sources.neighbours(arguments["neighbours"], section)
    if section.get("model") == "unit-level" and "population" in arguments:
        with naming("population"):
            arguments["population"] = sources.records(
                sources.beside(section, arguments["population"])
            )
    model: Any = model_from_settings(arguments)
    program = ProgramChoice.of(section.get("program"), section.get("program_data"), folder)
    if specification_of(model).takes_records:
        require_known(
            "key for a unit-level model", section.keys() & {"composite", "from_census"}, ()
        )
        return Job(name, model, sources.records(section), settings, program)
    table = sources.table(section)
    if "composite" in section:
        table = _with_composite(model, table, section["composite"])
    if "from_census" in section:
        census = section["from_census"]
        require_table("from_census", census)
        require_known("key in from_census", census, (*SOURCE_KEYS, "formula", "growth"))
        past = sources.table(
            sources.beside(section, {k: census[k] for k in SOURCE_KEYS if k in census})
        )
        options = {key: census[key] for key in ("formula", "growth") if key in census}
        model = with_census_covariance(model, past, **options)
    return Job(name, model, table, settings, program)


def _with_composite(model: Any, table: Table, composite: Any) -> Table:
    require_table("composite", composite)
    require_known("key in composite", composite, ("name", "weights"))
    require_text("The composite's name", composite.get("name"))
    frame = fay.composite(model, table, composite.get("weights"), composite["name"])
    return replace(table, frame=read_table(frame).frame)
