"""Tests of fit among the records, made while they are at hand."""

from typing import Any

import numpy as np
import scipy

from pysae.arrays import Floats
from pysae.linalg.nested_error import NestedFit
from pysae.models.unit_level.sample import Sample
from pysae.tables.blocks import rows_in_words

# What matters: in SDs of a unit's error, and as for the area-level tests.
_SHIFT, _RATIO, _SKEWNESS, _KURTOSIS, _GROSS = 0.1, 1.25, 0.5, 1.0, 6.0
_FEWEST = 20


class RecordDiagnostics:
    """Fuller and Battese's transformation leaves the errors independent, with one variance."""

    def __init__(self, sample: Sample, fit: NestedFit, power: float, needs_normality: bool) -> None:
        self._sample, self._needs_normality, columns = sample, needs_normality, sample.columns
        self._removed = 1 - np.sqrt(1 - fit.shrinkage(columns.size))
        self._fitted, self._sd = columns.design @ fit.beta, np.sqrt(fit.unit_variance)
        self._errors = (
            self._whitened(sample.scale.forward(sample.values, power) - self._fitted) / self._sd
        )
        self._design = np.linalg.qr(
            columns.design - (self._removed[:, None] * columns.mean_x)[columns.area]
        )[0]
        other = {
            "none": 'Try transform="log" or "box-cox"',
            "log": 'Try another shift, or transform="box-cox"',
        }
        self._rescale = other.get(sample.scale.name, "Try another shift") + "."

    def _whitened(self, values: Floats) -> Floats:
        columns = self._sample.columns
        return np.asarray(values - (self._removed * columns.means(values))[columns.area])

    def all(self) -> list[dict[str, Any]]:
        """As the fields of a misfit test."""
        sample, found = self._sample, self._shape() if len(self._errors) >= _FEWEST else []
        for name, x in sample.design.values(sample.block, "").items():
            if isinstance(x, np.ndarray):
                means = sample.columns.means(x)[sample.columns.area]
                found += self._term(
                    "curve",
                    name,
                    (x - x.mean()) ** 2,
                    f"a curve in {name}",
                    "Add its square, or a transform.",
                )
                found += self._term(
                    "area means",
                    name,
                    means,
                    f"the area's mean of {name}",
                    f"Add the areas' population means of {name} to both tables, and to the "
                    "formula.",
                )
        if sample.weights is not None:
            remedy = "The sampling is informative. Add the strata, or the like, to the formula."
            found += self._term("weights", "", sample.weights, "a term in the weights", remedy)
        fields = ("kind", "subject", "p_value", "size", "matters", "departure", "remedy")
        return [
            dict(
                zip(
                    fields,
                    (
                        k,
                        ", ".join(filter(None, ["units", s])),
                        float(p),
                        float(size),
                        bool(m),
                        *words,
                    ),
                    strict=True,
                )
            )
            for k, s, p, size, m, *words in found
        ]

    def _term(
        self, kind: str, subject: str, values: Floats, words: str, remedy: str
    ) -> list[tuple[Any, ...]]:
        column = self._whitened(values)
        beyond = column - self._design @ (self._design.T @ column)
        if not beyond @ beyond > 1e-9 * (column @ column):
            return []
        z, design = beyond @ self._errors / np.linalg.norm(beyond), self._sample.columns.design
        moved = (values - design @ (design.T @ values) / len(values)) / np.linalg.norm(beyond)
        size = np.sqrt(np.mean(moved**2) * max(z**2 - 1, 0))
        departure = f"{words} would move the regression by {size:.2f} SDs of a unit's error"
        return [
            (kind, subject, 2 * scipy.stats.norm.sf(abs(z)), size, size > _SHIFT, departure, remedy)
        ]

    def _shape(self) -> list[tuple[Any, ...]]:
        """Only an untransformed mean is right whatever the errors' distribution."""
        errors, matters = self._errors, self._needs_normality
        skewness, kurtosis, largest = (
            scipy.stats.skew(errors),
            scipy.stats.kurtosis(errors),
            np.abs(errors).max(),
        )
        far = np.sort(self._sample.block.rows[np.abs(errors) >= min(largest, _GROSS)])
        found = [
            (
                "skewness",
                "",
                scipy.stats.skewtest(errors).pvalue,
                skewness,
                matters and abs(skewness) > _SKEWNESS,
                f"the errors have a skewness of {skewness:.1f}",
                self._rescale,
            ),
            (
                "heavy tails",
                "",
                scipy.stats.kurtosistest(errors, alternative="greater").pvalue,
                kurtosis,
                matters and kurtosis > _KURTOSIS,
                f"the errors have an excess kurtosis of {kurtosis:.1f}",
                self._rescale,
            ),
            (
                "outliers",
                "",
                min(2 * len(errors) * scipy.stats.norm.sf(largest), 1),
                round(largest),
                largest > _GROSS,
                f"the largest errors are those of {rows_in_words(far)}",
                f"Check those records. {self._rescale}",
            ),
        ]
        if np.ptp(self._fitted) > 1e-9 * self._sd:
            # Koenker's form of Breusch and Pagan's test. The top and bottom fifths are 0.8 apart.
            line = scipy.stats.linregress(
                scipy.stats.rankdata(self._fitted.astype(np.float32)) / len(errors), errors**2
            )
            ratio = np.exp(0.4 * line.slope / np.mean(errors**2))
            words = (
                f"the errors' SD is {ratio:.2f} times as large in the top fifth of the fitted "
                "values as in the bottom"
            )
            found.append(
                (
                    "spread",
                    "",
                    line.pvalue,
                    ratio,
                    not 1 / _RATIO < ratio < _RATIO,
                    words,
                    self._rescale,
                )
            )
        return found
