"""A validated table of direct estimates and their sampling variances."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from pysae.arrays import Floats, Ints, Mask
from pysae.cautions import caution
from pysae.errors import InputError, listing
from pysae.tables.cells import (
    blank_cells,
    has_symbol,
    label,
    label_order,
    labels_of,
    numbers,
    require_computed,
)
from pysae.tables.codes import CONTROLLED, OPEN_ENDED
from pysae.tables.keys import Keys, read_keys
from pysae.tables.labels import warn_of_spellings, warn_of_total_subgroup, warn_of_totals
from pysae.tables.numerals import PLUS_MINUS
from pysae.tables.reading import Table
from pysae.tables.transforms import Transform
from pysae.tables.uncertainty import UNSMOOTHED_COLUMNS, Uncertainty

_UNTRANSFORMED = Transform()
# The algebra divides by every variance, so an exact estimate gets this share of the least one.
_NEGLIGIBLE = 1e-8


@dataclass(frozen=True)
class Counts:
    """By row, NaN if unsampled. ``size`` is the trials, the effective size, or the exposure.

    A censored count lies between ``cases`` and ``most``, which are equal for any other.
    """

    cases: Floats
    most: Floats
    size: Floats
    is_size_expected: bool = False

    @property
    def is_censored(self) -> Mask:
        return self.most > self.cases

    @property
    def given(self) -> Floats:
        """The cases, but NaN where they are censored."""
        return np.where(self.is_censored, np.nan, self.cases)


@dataclass(frozen=True)
class Survey:
    """Rows sorted by key, so that their order in the input changes nothing.

    ``direct`` and ``sampling_variance`` are NaN in unsampled rows. ``input_order`` lists the
    rows in the order in which they came. ``sampling_correlation`` holds each row's correlation
    with every outcome of its area and time, where the user gave covariances. Under a
    ``transform``, ``published`` keeps the estimates and standard errors as they were given.
    ``controlled`` marks any estimates that are exact by design. With ``counts``, the direct
    estimates and variances are only a rough normal stand-in for them, on the scale of the link.
    """

    table: Table
    keys: Keys
    input_order: Ints
    direct: Floats
    sampling_variance: Floats
    sampling_correlation: Floats | None = None
    transform: Transform = _UNTRANSFORMED
    published: tuple[Floats, Floats] | None = None
    controlled: Mask | None = None
    notes: tuple[str, ...] = ()
    counts: Counts | None = None

    @property
    def is_controlled(self) -> Mask:
        return np.zeros(len(self.direct), bool) if self.controlled is None else self.controlled

    def as_published(self) -> tuple[Floats, Floats]:
        return self.published or (self.direct, np.sqrt(self.sampling_variance))

    def refuse_controlled(self, reason: str) -> None:
        if self.controlled is not None:
            raise InputError(
                f"{self.keys.where(self.controlled)} is marked as controlled, so exact. {reason}"
            )

    def log_jacobian(self) -> Floats:
        """What a density on the model's scale gains on the user's, by row; 0 where it has none."""
        if self.counts:
            return np.zeros(len(self.direct))
        slope = self.transform.slope(self.transform.back(self.direct))
        return np.log(np.where(np.isfinite(slope), slope, 1))

    def take(self, rows: Mask) -> "Survey":
        return Survey(
            replace(self.table, frame=self.table.frame[rows]),
            self.keys.take(rows),
            np.arange(rows.sum()),
            self.direct[rows],
            self.sampling_variance[rows],
        )

    @property
    def outcome(self) -> Ints:
        """Each row's outcome, from 0."""
        if "outcome" in self.keys.columns:
            return self.keys.codes("outcome")
        return np.zeros(len(self.direct), dtype=np.intp)

    @property
    def outcome_labels(self) -> list[Any]:
        """The outcomes; a single unnamed one is None."""
        return self.keys.level_values("outcome") if "outcome" in self.keys.columns else [None]

    @property
    def sampled(self) -> Mask:
        return ~np.isnan(self.direct)

    @property
    def from_format_1(self) -> Mask:
        """Rows that shape the model even if unsampled, as every row did in that format."""
        return np.asarray(self.table.frame.index <= self.table.format_1_rows)

    def covariate(self, column: str) -> Floats:
        try:
            values = numbers(self.table.frame[column], self.keys.where)
        except InputError as error:
            raise type(error)(f"{error} For categories, write C({column}).") from None
        self._require_complete(column, np.isnan(values))
        return values

    def category(self, column: str) -> "pd.Categorical[str]":
        cells = self.table.frame[column]
        labels = [label(cell) for cell in cells]
        require_computed(cells, self.keys.where)
        self._require_complete(column, blank_cells(cells))
        present = set(labels)
        warn_of_spellings(labels, column)
        if isinstance(cells.dtype, pd.CategoricalDtype):
            levels = [text for text in map(label, cells.cat.categories) if text in present]
        else:
            distinct = list(present)
            levels = [distinct[k] for k in label_order(distinct)]
        return pd.Categorical(labels, categories=levels)

    def _require_complete(self, column: str, missing: Mask) -> None:
        if missing.any():
            raise InputError(
                f"The covariate {column} is missing for {self.keys.where(missing)}. Fill it in, "
                "take it out of the formula, or leave those rows out with drop_incomplete."
            )


def read_survey(
    table: Table,
    key_columns: Mapping[str, str],
    response: str | None,
    uncertainty: Uncertainty | None,
    allow_gaps: bool = False,
) -> Survey:
    """``allow_gaps`` lets an error be zero or blank, for a caller that can fill it in."""
    keys = read_keys(table, key_columns)
    order = np.lexsort([keys.codes(role) for role in reversed(list(key_columns))])
    table, keys = replace(table, frame=table.frame.iloc[order]), keys.take(order)
    warn_of_totals(keys.levels("area"), key_columns["area"])
    for role in keys.subgroup_roles:
        warn_of_total_subgroup(keys.levels(role), key_columns[role])
    if response is None:
        blank = np.full(len(order), np.nan)
        return Survey(table, keys, np.argsort(order), blank, blank)
    direct = numbers(table.frame[response], keys.where)
    require_some(direct, response)
    survey = Survey(table, keys, np.argsort(order), direct, np.full(len(direct), np.nan))
    return with_errors(survey, uncertainty, allow_gaps) if uncertainty else survey


def require_some(direct: Floats, response: str) -> None:
    if np.isnan(direct).all():
        raise InputError(f"{response} is blank in every row. Give the survey's direct estimates.")


def with_errors(survey: Survey, uncertainty: Uncertainty, allow_gaps: bool) -> Survey:
    keys, cells = survey.keys, survey.table.frame[uncertainty.columns[0]]
    survey = replace(survey, direct=without_open_ended(survey.direct, survey, uncertainty))
    controlled = survey.sampled & has_symbol(cells, CONTROLLED)
    given = survey.sampled & ~controlled

    def read(column: str) -> Floats:
        values = np.full(len(given), np.nan)
        values[given] = numbers(survey.table.frame[column][given], keys.take(given).where)
        return values

    errors = read_errors(survey, uncertainty, read, survey.direct)
    needed = given & (errors < 0) if allow_gaps else given
    if not allow_gaps and ((errors == 0) & (survey.direct == 0)).any():
        caution(
            "An estimate of 0 with no error suggests rates of few cases. For those, use "
            'family="binomial".'
        )
    require_positive(uncertainty.name, np.where(needed, errors, np.nan), needed, keys, has_gvf=True)
    survey = replace(survey, sampling_variance=uncertainty.variance(errors))
    return _with_controlled(survey, controlled, str(cells.name)) if controlled.any() else survey


def without_open_ended(values: Floats, survey: Survey, uncertainty: Uncertainty | None) -> Floats:
    frame = survey.table.frame
    if not uncertainty or uncertainty.kind != "moe" or survey.table.is_format_1:
        return values
    (column,) = uncertainty.columns
    if (
        column in frame
        and (void := has_symbol(frame[column], OPEN_ENDED) & ~np.isnan(values)).any()
    ):
        caution(
            f"{column} says that the estimate for {survey.keys.where(void)} is only the end of an "
            "open-ended interval, so it is taken as blank."
        )
        return np.where(void, np.nan, values)
    return values


def read_errors(
    survey: Survey, uncertainty: Uncertainty, read: Callable[[str], Floats], direct: Floats
) -> Floats:
    errors, column = uncertainty.errors(read, direct, survey.keys.where), uncertainty.columns[0]
    if survey.table.is_format_1:
        return errors
    cells = survey.table.frame.get(column)
    texts = labels_of(cells) if cells is not None and cells.dtype.kind == "O" else []
    if uncertainty.kind != "moe" and any(map(PLUS_MINUS.match, texts)):
        caution(
            f"{column} is written with a plus-minus sign, as margins of error are, but is used as "
            f"the {uncertainty}. If it holds margins, name it as moe."
        )
    return uncertainty.without_rounding(errors, direct, survey.outcome)


def _with_controlled(survey: Survey, controlled: Mask, column: str) -> Survey:
    variance = survey.sampling_variance
    if not (variance > 0).any():
        raise InputError(f"{column} says that every estimate is controlled, so none needs a model.")
    note = (
        f"{column} marks {survey.keys.where(controlled)} as controlled, so free of sampling error."
    )
    return replace(
        survey,
        sampling_variance=np.where(
            controlled, _NEGLIGIBLE * variance[variance > 0].min(), variance
        ),
        published=(survey.direct, np.where(controlled, 0, np.sqrt(variance))),
        controlled=controlled,
        notes=(note,),
    )


def require_positive(
    column: str, errors: Floats, sampled: Mask, keys: Keys, has_gvf: bool = False
) -> None:
    faults = {"missing": sampled & np.isnan(errors), "0": errors == 0, "negative": errors < 0}
    faults["infinite"] = errors == np.inf
    if found := [f"{name} for {keys.where(rows)}" for name, rows in faults.items() if rows.any()]:
        remedy = ' To replace all the errors by a model of them, set gvf, as in gvf="log(n)".'
        if column in UNSMOOTHED_COLUMNS:
            remedy = " If the table is from direct, use its smoothed_se; otherwise set gvf."
        raise InputError(
            f"{column} must be positive wherever there is an estimate, but is "
            f"{listing(found, joint='and is')}. Correct it, or leave the estimate blank to treat "
            "those rows as unsampled." + remedy * (has_gvf and not faults["negative"].any())
        )
