"""The ways in which a table gives its sampling errors."""

import re
from collections.abc import Callable
from dataclasses import dataclass
from statistics import NormalDist
from typing import Any

import numpy as np

from pysae.arrays import Floats, Mask
from pysae.cautions import caution
from pysae.errors import InputError, listing, require_level, require_text
from pysae.tables.reading import Table

CENSUS_BUREAU_MOE_LEVEL = 0.90
KINDS = "se, var and moe, or rse, or lower with upper"
# The columns of errors and sizes that `direct` writes.
SMOOTHED_COLUMNS = ("smoothed_se", "smoothed_size")
UNSMOOTHED_COLUMNS = ("direct_se", "effective_size")
_COLUMN_FIELDS = ("se", "var", "moe", "rse", "lower", "upper")
# What is left of a true zero after arithmetic in double precision, relative to its terms.
_ROUNDING = 1e-13


def normal_multiplier(level: float) -> float:
    """Standard errors from the middle to the end of a normal interval."""
    return NormalDist().inv_cdf(0.5 + level / 2)


@dataclass(frozen=True)
class Uncertainty:
    """``kind`` is ``se``, ``var``, ``moe``, ``rse``, or ``limits`` with two columns."""

    kind: str
    columns: tuple[str, ...]
    level: float

    @classmethod
    def named_by(cls, owner: Any) -> "Uncertainty | None":
        """From the fields of a model or a measure; None if it names no column."""
        given = {name: getattr(owner, name) for name in _COLUMN_FIELDS}
        given = {name: column for name, column in given.items() if column is not None}
        for name, column in given.items():
            require_text(name, column)
        kind = "limits" if list(given) == ["lower", "upper"] else next(iter(given), None)
        if kind != "limits" and (len(given) > 1 or kind in ("lower", "upper")):
            raise InputError(
                f"Name the sampling errors with exactly one of {KINDS}, not {listing(given)}."
            )
        require_level("moe_level", owner.moe_level)
        if kind != "moe" and owner.moe_level != CENSUS_BUREAU_MOE_LEVEL:
            raise InputError("moe_level goes with moe. Drop it, or use moe.")
        if kind != "limits" and owner.limits_level is not None:
            raise InputError("limits_level goes with lower and upper. Drop it, or use those.")
        limits_level = 0.95 if owner.limits_level is None else owner.limits_level
        require_level("limits_level", limits_level)
        level = limits_level if kind == "limits" else owner.moe_level
        return cls(kind, tuple(given.values()), level) if kind else None

    def __str__(self) -> str:
        words = {
            "se": "standard error",
            "var": "variance",
            "moe": f"{100 * self.level:g}% margin of error",
            "rse": "relative standard error",
            "limits": f"{100 * self.level:g}% confidence limits",
        }
        return f"{words[self.kind]} in {listing(self.columns)}"

    @property
    def name(self) -> str:
        """What must be positive, as a message calls it."""
        if self.kind == "rse":
            return f"The standard error from {self.columns[0]}"
        return " - ".join(reversed(self.columns))

    @property
    def _multiplier(self) -> float:
        arms = {"moe": 1, "limits": 2}.get(self.kind)
        return arms * normal_multiplier(self.level) if arms else 1

    def require_no_arithmetic(self, table: Table) -> None:
        for column in self.columns:
            if not table.has(column) and re.search(r"[-*/]\s*[\d(]|\)", column):
                raise InputError(
                    f"There is no column {column}, and errors take no arithmetic. For confidence "
                    "limits, name lower and upper in its place; for margins of error, moe; for "
                    "percentages of the estimate, rse."
                )

    def errors(
        self, read: Callable[[str], Floats], direct: Floats, where: Callable[[Mask], str]
    ) -> Floats:
        """As given; but the limits' distance apart, or the standard error that an rse implies."""
        values = read(self.columns[0])
        if self.kind == "limits":
            return self._width(values, read(self.columns[1]), direct, where)
        if self.kind != "rse":
            return values
        if (values < 1).any() and not (values >= 1).any():
            caution(
                f"rse is in percent, yet {self.columns[0]} never reaches 1. If it holds shares, "
                "multiply it by 100."
            )
        return np.asarray(values * np.abs(direct) / 100)

    def _width(
        self, lower: Floats, upper: Floats, direct: Floats, where: Callable[[Mask], str]
    ) -> Floats:
        slack = 1e-9 * np.abs(direct)
        if (outside := (direct < lower - slack) | (direct > upper + slack)).any():
            raise InputError(
                f"The estimate is not between {listing(self.columns)} for {where(outside)}. Give "
                "the lower limit first, and both in the estimate's units."
            )
        if (cut := (lower == 0) & (upper > 3 * direct) & (direct > 0)).any():
            caution(
                f"{self.columns[0]} seems to be cut off at 0 for {where(cut)}, which makes the "
                "standard error too small. Give the standard errors, if you have them."
            )
        return upper - lower

    def without_rounding(self, errors: Floats, direct: Floats, outcome: Any) -> Floats:
        """An error that is zero but for rounding becomes 0."""
        errors = errors.copy()
        for each in np.unique(outcome[~np.isnan(errors)]):
            rows = (outcome == each) & ~np.isnan(errors)
            sizes, levels = np.abs(errors[rows]), np.abs(direct[rows])
            floor = _ROUNDING * np.fmax(levels, np.median(levels))
            floor = np.fmax(floor**2 if self.kind == "var" else floor, _ROUNDING * np.median(sizes))
            errors[rows] = np.where(sizes < floor, 0, errors[rows])
        return errors

    def variance(self, errors: Floats) -> Floats:
        return errors if self.kind == "var" else (errors / self._multiplier) ** 2

    def as_columns(self, variance: Floats, direct: Floats) -> dict[str, Floats]:
        """The way back from `errors` and `variance`."""
        errors = variance if self.kind == "var" else np.sqrt(variance) * self._multiplier
        values = [errors]
        if self.kind == "limits":
            values = [direct - errors / 2, direct + errors / 2]
        elif self.kind == "rse":
            values = [100 * errors / np.abs(direct)]
        return dict(zip(self.columns, values, strict=True))
