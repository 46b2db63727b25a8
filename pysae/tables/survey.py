"""A validated table of direct estimates and their sampling variances."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from statistics import NormalDist
from typing import Any

import numpy as np
import pandas as pd

from pysae.arrays import Floats, Ints, Mask
from pysae.errors import InputError, listing
from pysae.tables.cells import blank_cells, is_controlled, label, label_order, numbers
from pysae.tables.keys import Keys, read_keys
from pysae.tables.reading import Table
from pysae.tables.transforms import Transform

_UNTRANSFORMED = Transform()
# The algebra divides by every variance, so an exact estimate gets this share of the least one.
_NEGLIGIBLE = 1e-8


def normal_multiplier(level: float) -> float:
    """Standard errors from the middle to the end of a normal interval."""
    return NormalDist().inv_cdf(0.5 + level / 2)


@dataclass(frozen=True)
class Uncertainty:
    """The column that holds sampling error, and its ``kind``: ``se``, ``var`` or ``moe``."""

    kind: str
    column: str
    moe_level: float

    def __str__(self) -> str:
        names = {"se": "standard error", "var": "variance"}
        kind = names.get(self.kind, f"{100 * self.moe_level:g}% margin of error")
        return f"{kind} in {self.column}"

    @property
    def _multiplier(self) -> float:
        return normal_multiplier(self.moe_level) if self.kind == "moe" else 1

    def variance(self, values: Floats) -> Floats:
        return values if self.kind == "var" else (values / self._multiplier) ** 2

    def from_variance(self, variance: Floats) -> Floats:
        return variance if self.kind == "var" else np.sqrt(variance) * self._multiplier


@dataclass(frozen=True)
class Survey:
    """Rows sorted by key, so that their order in the input changes nothing.

    ``direct`` and ``sampling_variance`` are NaN in unsampled rows. ``input_order`` lists the
    rows in the order in which they came. ``sampling_correlation`` holds each row's correlation
    with every outcome of its area and time, where the user gave covariances. Under a
    ``transform``, ``published`` keeps the estimates and standard errors as they were given.
    ``controlled`` marks any estimates that are exact by design. ``cautions`` are notes that
    deserve a warning.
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
    cautions: tuple[str, ...] = ()

    def as_published(self) -> tuple[Floats, Floats]:
        return self.published or (self.direct, np.sqrt(self.sampling_variance))

    def refuse_controlled(self, reason: str) -> None:
        if self.controlled is not None:
            raise InputError(
                f"{self.keys.where(self.controlled)} is marked as controlled, so exact. {reason}"
            )

    def log_slope(self) -> Floats:
        """What a density on the model's scale gains on the user's, by row; 0 where it has none."""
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

    def covariate(self, column: str) -> Floats:
        try:
            values = numbers(self.table.frame[column], self.keys.where)
        except InputError as error:
            raise InputError(f"{error} For categories, write C({column}).") from None
        self._require_complete(column, np.isnan(values))
        return values

    def category(self, column: str) -> "pd.Categorical[str]":
        cells = self.table.frame[column]
        labels = [label(cell) for cell in cells]
        self._require_complete(column, blank_cells(cells))
        present = set(labels)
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
                "remove those rows, or take it out of the formula."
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
    if response is None:
        blank = np.full(len(order), np.nan)
        return Survey(table, keys, np.argsort(order), blank, blank)
    direct = numbers(table.frame[response], keys.where)
    sampled = ~np.isnan(direct)
    if not sampled.any():
        raise InputError(f"{response} is blank in every row. Give the survey's direct estimates.")
    if uncertainty is None:
        return Survey(table, keys, np.argsort(order), direct, np.full(len(direct), np.nan))
    cells = table.frame[uncertainty.column]
    controlled = sampled & is_controlled(cells)
    errors = np.full(len(direct), np.nan)
    given = sampled & ~controlled
    errors[given] = numbers(cells[given], keys.take(given).where)
    needed = given & (errors < 0) if allow_gaps else given
    require_positive(uncertainty.column, np.where(needed, errors, np.nan), needed, keys)
    survey = Survey(table, keys, np.argsort(order), direct, uncertainty.variance(errors))
    return _with_controlled(survey, controlled, uncertainty.column) if controlled.any() else survey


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


def require_positive(column: str, errors: Floats, sampled: Mask, keys: Keys) -> None:
    faults = {"missing": sampled & np.isnan(errors), "0": errors == 0, "negative": errors < 0}
    faults["infinite"] = errors == np.inf
    if found := [f"{name} for {keys.where(rows)}" for name, rows in faults.items() if rows.any()]:
        raise InputError(
            f"{column} must be positive wherever there is an estimate, but is "
            f"{listing(found, joint='and is')}. Correct it, or leave the estimate blank to treat "
            "those rows as unsampled."
        )
