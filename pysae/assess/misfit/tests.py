"""The tests of one measure, each with the size of departure that matters."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.special import ndtr, ndtri

from pysae.arrays import Floats, Ints
from pysae.assess.misfit.kurtosis import excess_kurtosis
from pysae.assess.misfit.moran import Moran, MoransI
from pysae.assess.misfit.remedies import Remedies
from pysae.assess.misfit.residuals import HeldOut
from pysae.assess.misfit.scores import Scores
from pysae.errors import listing
from pysae.geography.graph import Graph
from pysae.geography.matching import match
from pysae.tables.survey import Survey

# What matters: a shift of a quarter of an SD, or a quarter more or a fifth less in an SD.
SHIFT, _RATIO, _CORRELATION, _KURTOSIS = 0.25, 1.25, 0.15, 1.0
_OUTLIER_SHARE, _GROSS = 0.002, 8.0
# Standard errors this many times under the scatter about the model leave it nothing to do.
_OTHER_UNITS = 30
_FEWEST, _MORAN = 20, 0.05


@dataclass(frozen=True)
class Test:
    """``departure`` says what ``size`` is."""

    kind: str
    subject: str
    p_value: float
    size: float
    matters: bool
    departure: str
    remedy: str


def _is_far(ratio: float) -> bool:
    return not 1 / _RATIO < ratio < _RATIO


def ranks(values: Floats) -> Floats:
    """From -1/2 to 1/2, and 0 where there is no value."""
    series = pd.Series(values)
    return np.asarray(((series.rank() - 0.5) / series.count() - 0.5).fillna(0))


def _of_moran(kind: str, what: str, moran: MoransI, remedy: str) -> Test:
    size, expected, p = moran
    words = f"Moran's I of {what} is {size:.2f}, where the model expects {expected:.2f}"
    return Test(kind, "", p, size, size - expected > _MORAN, words, remedy)


class Tests:
    def __init__(self, held_out: HeldOut, survey: Survey, remedies: Remedies) -> None:
        self.held_out, self.survey, self.remedies = held_out, survey, remedies
        self.rows = held_out.marginal.rows
        exact = survey.is_controlled
        self.scores = Scores(held_out.marginal, ~exact[self.rows])
        self.is_direct = held_out.marginal.measure is None

    def all(self, by: Mapping[str, Floats | Ints], graph: Graph | None) -> Iterator[Test]:
        """``by`` has columns by sorted row: numbers, or the codes of categories."""
        found = [self._outliers(), self._tails(), self._errors(), self._serial()]
        covariates = self.held_out.marginal.covariates
        found += [self._curve(name, x) for name, x in covariates.items()]
        found += [
            self._spread(name, x)
            for name, x in {**covariates, "the fitted values": self.scores.fitted.round(9)}.items()
        ]
        found += [self._pattern(name, values[self.rows]) for name, values in by.items()]
        found += [*self._spatial(graph)] if graph else []
        measure = self.held_out.marginal.measure
        for each in filter(None, found):
            yield replace(each, subject=", ".join(filter(None, [measure, each.subject])))

    def _curve(self, name: str, x: Floats) -> Test | None:
        has = ~np.isnan(x)
        if len(np.unique(x[has])) < 5:
            return None
        x = np.where(has, (x - x[has].mean()) / x[has].std(), 0)
        hinges = np.maximum(x[:, None] - np.quantile(x[has], [0.25, 0.5, 0.75]), 0) * has[:, None]
        # Most missed curves are near a parabola, so that gets most of the test's error rate.
        tried = {0.7: self.scores.of_mean(x[:, None] ** 2), 0.3: self.scores.of_mean(hinges)}
        if not (found := [(each[0] / share, each[1]) for share, each in tried.items() if each]):
            return None
        p, size = min(found)
        words = f"a curve in {name} would move the regression by {size:.2f} SDs of the estimates"
        return Test("curve", name, min(p, 1), size, size > SHIFT, words, self.remedies.curve(name))

    def _pattern(self, name: str, values: Floats | Ints) -> Test | None:
        columns: Floats | sparse.csc_array
        if len(np.unique(values)) < 2:
            return None
        if is_category := values.dtype.kind == "i":
            columns = sparse.csc_array(
                (np.ones(len(values)), (np.arange(len(values)), values.astype(int)))
            )
        else:
            x = np.nan_to_num((values - np.nanmean(values)) / np.nanstd(values))
            columns = np.column_stack([x, ranks(x), ranks(x) ** 2, np.isnan(values)])
        if not (found := self.scores.of_mean(columns)):
            return None
        is_covariate = name in self.held_out.marginal.covariates and not is_category
        words = f"a term in {name} would move the regression by {found[1]:.2f} SDs of the estimates"
        return Test(
            "pattern",
            name,
            *found,
            found[1] > SHIFT,
            words,
            self.remedies.curve(name)
            if is_covariate
            else self.remedies.pattern(name, len(set(values)) * is_category),
        )

    def _spread(self, name: str, x: Floats) -> Test | None:
        """In the areas' effects, or in each observation's whole variance."""
        scores, precision = self.scores, self.scores.precision
        trend = scores.on_grid(ranks(x)[:, None])
        variance = 1 / np.where(precision > 1e-9 * np.median(precision), precision, np.inf)
        whole = scores.on_grid(variance[:, None]) * np.eye(trend.shape[1])
        tried = [
            (each[0] / 0.5, each[1] * share)
            for blocks, share in ((whole, 1), (scores.effects, scores.share_of_effects))
            if (each := scores.of_covariance(blocks * (trend + trend.swapaxes(1, 2)) / 2))
        ]
        if not (found := min(tried, default=None)):
            return None
        # The middles of the top and bottom fifths are 0.8 apart in rank.
        ratio = float(np.exp(np.clip(0.4 * found[1], -9, 9)))
        words = (
            f"the residuals' SD is {ratio:.2f} times as large in the top fifth of {name} as in the "
            "bottom"
        )
        return Test(
            "spread", name, min(found[0], 1), ratio, _is_far(ratio), words, self.remedies.spread
        )

    def _errors(self) -> Test | None:
        scores = self.scores
        if not self.remedies.has_known_errors:
            return None
        shares = (scores.precision * scores.sampling_variance)[scores.has_error]
        shortfall = float(np.median(shares[shares > 0]) ** -0.5)
        if self.is_direct and not self.survey.counts and shortfall > _OTHER_UNITS:
            words = (
                f"the estimates scatter about the model by {shortfall:,.0f} times their standard "
                "errors"
            )
            return Test("standard errors", "", 0, shortfall, True, words, self.remedies.units)
        found = scores.of_covariance(scores.errors)
        p = min(found[0] / 0.9 if found else 1, scores.too_little_scatter() / 0.1, 1)
        factor = scores.error_factor()
        words = f"the data suggest standard errors {factor:.2g} times those given"
        remedy = self.remedies.errors if 0.1 < factor < 10 else self.remedies.units
        remedy = self.remedies.too_little_scatter if self.survey.counts and factor < 1 else remedy
        return Test("standard errors", "", p, factor, _is_far(factor), words, remedy)

    def _serial(self) -> Test | None:
        keys, scores = self.survey.keys, self.scores
        if "time" not in keys.columns:
            return None
        order = np.unique(keys.codes("time")[self.rows], return_inverse=True)[1]
        series = keys.combinations(*keys.subgroup_roles, "outcome")
        se, time, own = (
            scores.on_grid(each[:, None].astype(float))
            for each in (np.sqrt(scores.sampling_variance), order, series[self.rows])
        )
        is_next = (np.abs(time - time.swapaxes(1, 2)) == 1) & (own == own.swapaxes(1, 2))
        if not (found := scores.of_covariance(is_next * se * se.swapaxes(1, 2))):
            return None
        size = float(np.clip(found[1], -1, 1))
        words = (
            f"the serial correlation of an area's residuals is about {size:.2f} more than the "
            "model has"
        )
        return Test(
            "serial correlation",
            "",
            found[0],
            size,
            abs(size) > _CORRELATION,
            words,
            self.remedies.serial,
        )

    def _spatial(self, graph: Graph) -> Iterator[Test]:
        keys, remedies = self.survey.keys, self.remedies
        node = match(keys.levels("area"), graph.labels)[keys.codes("area")[self.rows]]
        if not (moran := Moran(self.scores, graph, node)).has_enough_pairs:
            return
        yield _of_moran("spatial correlation", "the residuals", moran.of_areas(), remedies.spatial)
        is_panel = "time" in keys.columns and "outcome" not in keys.columns
        if is_panel and (found := moran.of_times(keys.codes("time")[self.rows])):
            what = f"the changes in the residuals from one {keys.columns['time']} to another"
            yield _of_moran("space-time correlation", what, found, remedies.space_time)

    def _tails(self) -> Test | None:
        if len(white := self.scores.whitened) < _FEWEST or np.ptp(white) < 1e-9:
            return None
        p, size = excess_kurtosis(white)
        words = f"the residuals have an excess kurtosis of {size:.1f}"
        return Test("heavy tails", "", p, size, size > _KURTOSIS, words, self.remedies.tails)

    def _outliers(self) -> Test:
        """Bonferroni's test of the largest residual, of a row or of a whole area."""
        keys, z = self.survey.keys.take(self.rows), np.nan_to_num(self.held_out.residuals)
        names = np.array(keys.names(), dtype=object)
        _, first, counts = np.unique(keys.codes("area"), return_index=True, return_counts=True)
        if len(several := first[counts > 1]) and "outcome" not in keys.columns:
            z = np.append(
                z, self.scores.area_levels(self.scores.r)[self.scores.place[0][several], 0]
            )
            names = np.append(names, [f"all of {each}" for each in keys.labels["area"][several]])
        order = np.argsort(-np.abs(z))
        largest = float(abs(z[order[0]]))
        far = order[: max(np.sum(np.abs(z) > -ndtri(0.025 / len(z))), 1)]
        words = (
            "the largest residuals are those of "
            f"{listing((f'{names[k]} ({z[k]:.1f})' for k in far), 8)}"
        )
        matters = len(far) >= _OUTLIER_SHARE * len(z) or largest > _GROSS
        return Test(
            "outliers",
            "",
            min(2 * len(z) * float(ndtr(-largest)), 1),
            largest,
            matters,
            words,
            self.remedies.outliers,
        )
