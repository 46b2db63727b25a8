"""A model as the rest of the package knows it, whatever its family."""

from collections.abc import Callable, Mapping, Sequence, Set
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from pysae.cautions import caution, each_once
from pysae.errors import InputError, counted, listing
from pysae.formula.expressions import columns_of
from pysae.priors.settings import Priors
from pysae.programs.base import Program
from pysae.sampling.base import SurveyErrors
from pysae.tables.cells import blank_cells, to_numbers
from pysae.tables.keys import read_keys
from pysae.tables.naming import area_names
from pysae.tables.privacy import FEWEST_HIDDEN, disclosure
from pysae.tables.reading import Table, read_table
from pysae.tables.records import Records, RecordSource, open_records
from pysae.tables.survey import Survey

METHODS = ("hb", "reml", "ml")


@dataclass(frozen=True, kw_only=True)
class Specification:
    """A row to predict needs the ``predictors``; its ``responses`` are blank.

    ``anchors`` hold true values. ``refusals`` says, by method, why it cannot fit the model.
    ``limit`` is that of limited translation, and ``n_splines`` is None if a sweep is impossible.
    ``options`` are those that advice may name, because the model takes them and does not use them
    yet; ``errors`` is there if their variances are known. ``terms`` are its splines and groups.
    ``paper_program`` names the hand-written program that is this very model.
    ``denominator`` is the column that the cases are counted among, which weights their aggregates.
    ``lacks_aggregates`` names an ``estimand`` that has none.
    """

    title: str
    key_columns: Mapping[str, str]
    equations: Sequence[str]
    priors: Priors
    build: Callable[[Any, Priors], Program]
    predictors: Sequence[str]
    responses: Sequence[str]
    anchors: Sequence[str] = ()
    refusals: Mapping[str, str] = field(default_factory=dict)
    limit: float | None = None
    n_splines: int | None = None
    options: Set[str] = frozenset()
    terms: Set[str] = frozenset()
    survey_errors: SurveyErrors | None = None
    paper_program: str | None = None
    denominator: str | None = None
    lacks_aggregates: str | None = None
    label: str | None = None
    drops_incomplete: bool = False
    estimand: str = ""

    def require_method(self, method: str) -> None:
        if method in self.refusals:
            raise InputError(self.refusals[method])
        if method != "hb" and not self.priors.is_default:
            other = "" if "hb" in self.refusals else ', or use "hb"'
            raise InputError(f'Method "{method}" uses no priors. Drop them{other}.')

    def weights(self, given: str | None) -> str | None:
        if self.lacks_aggregates:
            raise InputError(
                f"A larger area's {self.lacks_aggregates} is no average of its areas', so there is "
                "no aggregate or benchmark. Fit the larger areas themselves."
            )
        return self.denominator if given is None else given

    @property
    def takes_records(self) -> bool:
        return "records" in self.options

    def read(self, data: RecordSource) -> Table | Records:
        return (
            open_records(data)
            if self.takes_records or isinstance(data, Records)
            else read_table(data)
        )

    def program(self, table: Table | Records) -> Program:
        """Check the model against a table."""
        with each_once() as cautions:
            if self.drops_incomplete and isinstance(table, Table):
                table = self._complete_rows(table)
            program = self.build(table, self.priors)
            for text in _kept_notes(program.survey):
                caution(text)
            if self.label:
                area_names(program.survey.table, program.survey.keys, self.label)
        program.cautions = cautions
        return program

    def _complete_rows(self, table: Table) -> Table:
        keys, columns = read_keys(table, self.key_columns), columns_of(self.predictors, table)
        table.require(columns)
        blank = {column: blank_cells(table.frame[column]) for column in columns}
        for column in [each for each in blank if blank[each].any()]:
            names = keys.take(blank[column]).names()
            caution(
                f"For want of {column}, the fit and its aggregates leave out "
                f"{counted(len(names), 'row')}: {listing(names, len(names))}."
            )
        kept = ~np.any([np.zeros(len(table.frame), bool), *blank.values()], axis=0)
        if not kept.any():
            raise InputError(
                f"Every row lacks one of {listing(columns)}. Fill them in, or change the formula."
            )
        return replace(table, frame=table.frame[kept])


def _kept_notes(survey: Survey) -> Sequence[str]:
    """What `direct` said of the table; or, from a file that it wrote, what that still shows."""
    frame = survey.table.frame
    if survey.table.notes or not {"direct", "n", "df"} <= set(frame.columns):
        return survey.table.notes
    few = survey.sampled & (to_numbers(frame["n"]) < FEWEST_HIDDEN)
    return [disclosure(survey.keys.where(few))] if few.any() else []


def bayes_only(family: str) -> dict[str, str]:
    return {m: f'The {family} model has no method "{m}". Use "hb".' for m in METHODS if m != "hb"}
