"""The result of a fit, as users see it."""

import copy
import json
import os
from collections.abc import Iterator
from html import escape
from pathlib import Path
from typing import Any, cast

import numpy as np
import pandas as pd

from pysae.arrays import Floats
from pysae.cautions import caution
from pysae.errors import (
    InputError,
    listing,
    require_instance,
    require_level,
    require_path,
    require_switch,
)
from pysae.models.base import Model, specification_of
from pysae.priors.parameters import Kind
from pysae.results import arviz_bridge, benchmarking, convergence, publishing, requirements, storage
from pysae.results.aggregated import Aggregated, aggregated
from pysae.results.benchmarked import Benchmark, Benchmarked
from pysae.results.changes import change_table
from pysae.results.contrasts import contrast_table
from pysae.results.describing import publication_words, workbook_notes
from pysae.results.eblup import with_reciprocal_limits
from pysae.results.grouping import arviz_groups
from pysae.results.memory import require_room
from pysae.results.posterior import Posterior
from pysae.results.prediction import predict
from pysae.results.result import Result, estimates_table
from pysae.results.standard_population import Standard
from pysae.tables.reading import TableSource, read_table
from pysae.tables.roles import Columns, names
from pysae.tables.writing import is_among, write_table

BENCHMARK_COLUMNS = ["estimate", "sd", "lower", "upper", "cv", "adjustment"]


class Fit:
    """A fitted model, as `pysae.fit` and `pysae.load` return it. All is in the user's units."""

    def __init__(self, result: Result) -> None:
        self._result = result

    @property
    def model(self) -> Model:
        """The model that was fitted."""
        return self._result.model

    @property
    def converged(self) -> bool:
        """R-hat at most 1.01 and bulk ESS at least 400 throughout, and no divergences."""
        return bool(self._result.record["converged"])

    def estimates(self, level: float = 0.95, max_cv: float | None = None) -> pd.DataFrame:
        """One row for each input row, in input order.

        The key columns come first, then ``direct``, ``direct_se``, ``estimate`` (the posterior
        mean), ``sd``, ``lower`` and ``upper`` (the equal-tailed interval), ``cv`` (``sd`` over
        the size of ``estimate``) and ``in_sample``. For ``reml`` and ``ml`` they are the EBLUP,
        its root MSE and a normal interval. ``max_cv`` adds the flag ``high_cv``.

        A table with suppressed counts adds the flag ``censored``, and relative risks add
        ``probability_over_1``.
        """
        result = self._result
        extra = result.extra_columns()
        table = estimates_table(
            result.keys, result.known, result.summary_by_row(level), max_cv, **extra
        )
        return result.named(table)

    def predict(
        self, table: TableSource, level: float = 0.95, max_cv: float | None = None
    ) -> pd.DataFrame:
        """`estimates` for the rows of another table, such as new areas or a later time.

        The table needs the keys and the covariates. Nothing is refitted: each row gets what it
        would have got in the fit with a blank estimate. A row that the fit has keeps its estimate.
        """
        require_level("level", level)
        self._result.warn_unless_converged()
        return predict(self._result, read_table(table), level, max_cv)

    def parameters(self, level: float = 0.95) -> pd.DataFrame:
        """Coefficients and SDs: ``parameter, mean, median, sd, lower, upper, rhat, ess_bulk``."""
        require_level("level", level)
        table, priors = self._result.summary.parameters(level), specification_of(self.model).priors
        if self._result.custom_program:
            return table
        kinds = [priors.kind(name) for name in table["parameter"]]
        if not isinstance(self._result.summary, Posterior):
            table = with_reciprocal_limits(table, np.array([k is Kind.DISPERSION for k in kinds]))
        low, high = np.transpose([each.bounds for each in kinds])
        return table.assign(**{end: table[end].clip(low, high) for end in ("lower", "upper")})

    def change(self, start: float | str, end: float | str, level: float = 0.95) -> pd.DataFrame:
        """Each area's change from time ``start`` to time ``end``, from the joint posterior.

        ``change, sd, lower, upper`` are in the estimates' units; ``percent, percent_sd,
        percent_lower, percent_upper`` are in percent of the value at ``start``.
        """
        require_level("level", level)
        result = self._result
        return result.named(change_table(result.keys, result.published, start, end, level))

    def contrast(self, subgroup: Any, reference: Any, level: float = 0.95) -> pd.DataFrame:
        """The gap between two subgroups in each area, from the joint draws.

        ``difference, sd, lower, upper`` are for ``subgroup`` less ``reference``, and ``ratio,
        ratio_sd, ratio_lower, ratio_upper`` for the one over the other. Each is a label. Where the
        subgroups have several columns, give a mapping such as ``{"sex": "F"}``; the gap is then
        found within each value of the other columns.
        """
        require_level("level", level)
        result = self._result
        return result.named(
            contrast_table(result.keys, result.published, subgroup, reference, level)
        )

    def aggregate(
        self,
        by: Columns = None,
        weights: str | None = None,
        level: float = 0.95,
        *,
        standard: Standard | None = None,
    ) -> pd.DataFrame:
        """A table of estimates for larger areas, from the joint draws, for each time and outcome.

        The arguments are those of `aggregated`. A fit with a population also gives the rates, and
        a binomial or Poisson fit also gives the counts, unless its rates are standardised.
        """
        require_level("level", level)
        result = self._result
        groups = result.groups(by, weights, standard)
        theta = Aggregated(result, groups).theta(level)
        columns = publishing.summary_columns(theta["mean"], theta)
        areas = np.unique([groups.code, result.keys.codes("area")], axis=1)
        table = groups.frame(**columns, n_areas=np.bincount(areas[0]))
        if result.has_counts and standard is None and not result.is_standardised:
            cases = groups.totals / result.transform.out_of
            return table.assign(**publishing.rescaled_columns("count", table, 1 / cases))
        if "population" not in result.known:
            return table
        population = groups.combine(result.known["population"].to_numpy())
        return table.assign(**publishing.rescaled_columns("rate", table, population))

    def aggregated(
        self, by: Columns = None, weights: str | None = None, *, standard: Standard | None = None
    ) -> "Fit":
        """A fit of larger areas, from the joint draws, for each time and outcome.

        It can be ranked, benchmarked, mapped, exported, saved and aggregated again.

        Parameters
        ----------
        by
            The column of larger areas, or a list of columns. Subgroups are combined unless they
            are in that list. With no column of areas there is one area, the whole.
        weights
            A column of weights gives weighted means, as for rates. Without one they are sums, as
            for counts. For a binomial or Poisson fit, it is by default the trials or the exposure.
        standard
            Gives directly standardised rates. It maps each subgroup that is not in ``by`` to its
            share of a standard population. With several columns of subgroups, each key is a tuple.
            It may also be a table, with those columns and ``share``.
        """
        return Fit(aggregated(self._result, by, weights, standard))

    def benchmarked(
        self,
        totals: benchmarking.Totals,
        by: Columns = None,
        weights: str | None = None,
        *,
        method: str = "ratio",
        exact: bool = False,
        level: float = 0.95,
    ) -> "Fit":
        """The fit, with its estimates moved so that they `aggregate` to published totals.

        Its aggregates, ranks, flags, plots and export all follow. Controlled estimates stay.

        Parameters
        ----------
        totals
            A number; a table with ``by``, the time and outcome if any, and ``total``; or a mapping
            or Series with those keys. Rows that have no total stay as they are.
        method
            The move is in proportion to the estimate (``"ratio"``), the same for all
            (``"difference"``), or in proportion to its variance (``"precision"``). A binomial or
            Poisson fit is moved along its link, so stays in range, and has no ``"difference"``.
            Its ``"precision"`` moves each rate about in proportion to the rate's variance.
        exact
            True if the totals are known without error, as from a register: every draw is then
            moved, and the intervals may narrow. Otherwise each move is added to its row's error.
        """
        require_switch("exact", exact)
        result = self._result
        if result.benchmark:
            raise InputError(
                "This fit is benchmarked already. Benchmark the fit before that, to all the totals "
                "at once."
            )
        require_level("level", level)
        groups = result.groups(by, weights)
        given = benchmarking.read_totals(totals, groups, result.transform)
        listed = [None if np.isnan(total) else float(total) for total in given]
        moved = result.with_benchmark(
            Benchmark(
                listed,
                by if by is None or isinstance(by, str) else names(by),
                weights,
                method,
                exact,
            )
        )
        benchmarking.require_sound(cast(Benchmarked, moved.published).move, result.transform)
        return Fit(moved)

    def benchmark(
        self,
        totals: benchmarking.Totals,
        by: Columns = None,
        weights: str | None = None,
        *,
        method: str = "ratio",
        exact: bool = False,
        level: float = 0.95,
    ) -> pd.DataFrame:
        """The estimates of `benchmarked`, each with its ``adjustment``."""
        table = self.benchmarked(
            totals, by, weights, method=method, exact=exact, level=level
        ).estimates(level)
        return table[[*table.columns[: list(table).index("direct")], *BENCHMARK_COLUMNS]]

    def ranks(self, level: float = 0.95, *, rates: bool = False) -> pd.DataFrame:
        """Each area's ``rank`` (1 is the largest), ``mean_rank``, and the rank's interval.

        For a fit with a population, ``rates`` ranks the rates in place of the counts.
        """
        require_room(self._result.published.n_draws, len(self._result.known))
        table = publishing.ranks(self._result.keys, *self._values(level, rates), level)
        return self._result.named(table.rename(columns={"estimate": "rate"} if rates else {}))

    def exceedance(self, threshold: float, *, rates: bool = False) -> pd.DataFrame:
        """The ``probability`` that each row's true value, or its rate, is over the threshold."""
        requirements.require_threshold("threshold", threshold)
        requirements.require_reachable(threshold, self._result.transform)
        table = publishing.exceedance(self._result.keys, *self._values(0.95, rates), threshold)
        return self._result.named(table.rename(columns={"estimate": "rate"} if rates else {}))

    def export(
        self, path: str | os.PathLike[str], level: float = 0.95, max_cv: float | None = None
    ) -> None:
        """Write the estimates as ``.csv``, ``.xlsx`` or ``.parquet``, by the path's suffix.

        A workbook is formatted, and has a second sheet of notes on the method and the sources.
        """
        self._result.warn_unless_converged()
        table = self.estimates(level, max_cv)
        write_table(
            table, self._destination(path), workbook_notes(self._result, table, level, max_cv)
        )

    def diagnostics(self) -> dict[str, Any]:
        """Convergence and provenance: what ``summary.json`` holds."""
        return copy.deepcopy(dict(self._result.record))

    def to_arviz(self) -> Any:
        """The draws for ArviZ, with ``theta`` by ``area``, and ``time`` and ``outcome`` if any.

        A combination of keys that is not in the table holds NaN.
        """
        result = self._result
        if result.benchmark:
            raise InputError("ArviZ takes the model's own draws. Use the fit before benchmarking.")
        direct = (result.known[name].to_numpy() for name in ("direct", "direct_se"))
        return arviz_bridge.inference_data(
            arviz_groups(result.posterior("ArviZ"), result.keys, *direct)
        )

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the fit as netCDF, replacing any file at ``path`` only once it is whole."""
        storage.write({"fit": self._result}, self._destination(path))

    def __repr__(self) -> str:
        result = self._result
        rows = f"{len(result.known)} rows, {len(result.keys.levels('area'))} areas"
        name = result.custom_program and f"The program {result.custom_program}"
        title = f"{name or specification_of(self.model).title}: {rows}"
        return "\n".join(
            [
                title,
                convergence.in_words(result.record),
                *publication_words(result),
                *result.record["notes"],
            ]
        )

    def _repr_html_(self) -> str:
        title, *lines = map(escape, repr(self).splitlines())
        table = self.estimates().to_html(index=False, max_rows=10, na_rep="")
        return f"<b>{title}</b>{''.join(f'<p>{line}</p>' for line in lines)}{table}"

    def _destination(self, path: str | os.PathLike[str]) -> Path:
        if is_among(found := require_path("path", path), self._result.table.files):
            raise InputError(f"{found} is the table that was fitted. Choose another name.")
        return found

    def _values(self, level: float, rates: bool) -> tuple[Floats, Iterator[Floats]]:
        """The estimates and their draws."""
        require_switch("rates", rates)
        result = self._result
        estimate = result.theta(level)["mean"]
        draws = (each.clip(*result.transform.bounds) for each in result.published.batches())
        if not rates:
            return estimate, draws
        requirements.require_population(result.known)
        population = result.known["population"].to_numpy()
        return estimate / population, (each / population for each in draws)


def result_of(fit: Fit, caller: str = "This function") -> Result:
    require_instance(caller, fit, Fit)
    return fit._result  # noqa: SLF001


def load_all(path: Path) -> dict[str, Fit]:
    return {name: Fit(result) for name, result in storage.read(path).items()}


def load(path: str | os.PathLike[str], name: str | None = None) -> Fit:
    """Open a saved fit. A study's ``fit.nc`` holds several: choose one by its ``name``."""
    fits = load_all(require_path("path", path))
    if name is None and len(fits) == 1:
        (name,) = fits
    if not isinstance(name, str) or name not in fits:
        names = listing(map(repr, fits), most=20)
        raise InputError(f"{os.fspath(path)} holds {names}. Choose one with name=.")
    result_of(fits[name]).warn_unless_converged()
    warn_of_study_benchmark(Path(path))
    return fits[name]


def warn_of_study_benchmark(path: Path) -> None:
    if json.loads(storage.read_report(path) or "{}").get("benchmarks"):
        caution(
            "This is the model's own fit, as in estimates.csv. What its study published is "
            "benchmarked, and is in benchmarked.csv."
        )
