"""The result of a fit."""

import copy
import os
import warnings
from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import Any, Self

import numpy as np
import pandas as pd
import xarray as xr

from pysae.arrays import Floats
from pysae.cautions import gathering
from pysae.errors import (
    ConvergenceWarning,
    InputError,
    listing,
    require_level,
    require_path,
    require_switch,
)
from pysae.models.base import Model
from pysae.models.families import model_from_settings
from pysae.models.prepared import Prepared
from pysae.results import arviz_bridge, benchmarking, convergence, publishing, storage
from pysae.results.changes import change_table
from pysae.results.grouping import arviz_groups
from pysae.results.labelling import coordinate
from pysae.results.memory import require_room
from pysae.results.migration import settings_of_format_1
from pysae.results.posterior import Posterior
from pysae.results.prediction import Prediction
from pysae.tables.keys import Keys
from pysae.tables.reading import Table, TableSource
from pysae.tables.transforms import Transform
from pysae.tables.writing import is_among, write_table


class Fit:
    """A fitted model, as `pysae.fit` and `pysae.load` return it. All is in the user's units."""

    def __init__(
        self,
        model: Model,
        table: Table,
        keys: Keys,
        known: pd.DataFrame,
        posterior: Posterior | Prediction,
        record: Mapping[str, Any],
    ) -> None:
        self._model, self._keys, self._posterior, self._record = model, keys, posterior, record
        self._table, self._known = table, known
        self._cache: dict[object, Any] = {}

    @classmethod
    def _of(
        cls,
        model: Model,
        prepared: Prepared,
        posterior: Posterior | Prediction,
        record: Mapping[str, Any],
    ) -> Self:
        survey, order = prepared.survey, prepared.survey.input_order
        known = dict(zip(("direct", "direct_se"), survey.as_published(), strict=True))
        rows = pd.DataFrame({k: v[order] for k, v in (known | prepared.row_constants()).items()})
        table = replace(survey.table, frame=survey.table.frame.iloc[order])
        fit = cls(model, table, survey.keys.take(order), rows, posterior, record)
        fit._prepared = prepared
        return fit

    @cached_property
    def _prepared(self) -> Prepared:
        with gathering():  # They are among the notes already.
            return self._model._prepare(self._table)

    @property
    def _direct(self) -> Floats:
        return self._known["direct"].to_numpy()

    @property
    def _direct_se(self) -> Floats:
        return self._known["direct_se"].to_numpy()

    @property
    def _transform(self) -> Transform:
        return Transform(*self._record["transform"])

    @property
    def model(self) -> Model:
        """The model that was fitted."""
        return self._model

    @property
    def converged(self) -> bool:
        """R-hat at most 1.01 and bulk ESS at least 400 throughout, and no divergences."""
        return bool(self._record["converged"])

    def estimates(self, level: float = 0.95, max_cv: float | None = None) -> pd.DataFrame:
        """One row for each input row, in input order.

        The key columns come first, then ``direct``, ``direct_se``, ``estimate`` (the posterior
        mean), ``sd``, ``lower`` and ``upper`` (the equal-tailed interval), ``cv`` (``sd`` over
        the size of ``estimate``) and ``in_sample``. For ``reml`` and ``ml`` they are the EBLUP,
        its root MSE and a normal interval. ``max_cv`` adds the flag ``high_cv``.
        """
        theta, in_sample = self._theta(level), ~np.isnan(self._direct)
        table = self._keys.frame(
            direct=self._direct,
            direct_se=self._direct_se,
            estimate=theta["mean"],
            sd=theta["sd"],
            lower=theta["lower"],
            upper=theta["upper"],
            cv=theta["sd"] / np.abs(theta["mean"]),
            in_sample=in_sample,
            **{
                name: np.where(in_sample, v, np.nan)
                for name, v in self._posterior.extra_columns().items()
            },
        )
        if "population" in self._known:
            table = publishing.with_rates(table, self._known["population"].to_numpy())
        if max_cv is not None:
            publishing.require_max_cv(max_cv)
            table["high_cv"] = self._keys.frame(high_cv=~(table["cv"] <= max_cv))["high_cv"]
        return table

    def parameters(self, level: float = 0.95) -> pd.DataFrame:
        """Coefficients and SDs: ``parameter, mean, median, sd, lower, upper, rhat, ess_bulk``."""
        require_level("level", level)
        return self._posterior.parameters(level)

    def change(self, start: float | str, end: float | str, level: float = 0.95) -> pd.DataFrame:
        """Each area's change from time ``start`` to time ``end``, from the joint posterior.

        ``change, sd, lower, upper`` are in the estimates' units; ``percent, percent_sd,
        percent_lower, percent_upper`` are in percent of the value at ``start``.
        """
        require_level("level", level)
        return change_table(self._keys, self._posterior, start, end, level)

    def aggregate(
        self, by: str | None = None, weights: str | None = None, level: float = 0.95
    ) -> pd.DataFrame:
        """Estimates for larger areas, from the joint draws, for each time and outcome.

        ``by`` is the column of larger areas; without it there is one, the whole. With a column of
        ``weights`` they are weighted means, as for rates; without, sums, as for counts. A fit
        with a population also gives the rates.
        """
        estimate, groups = self._theta(level)["mean"], self._groups(by, weights, level)
        table = publishing.aggregate(groups, estimate, self._posterior.batches(), level)
        if "population" not in self._known:
            return table
        return publishing.with_rates(table, groups.combine(self._known["population"].to_numpy()))

    def benchmark(
        self,
        totals: float | TableSource,
        by: str | None = None,
        weights: str | None = None,
        *,
        method: str = "ratio",
        exact: bool = False,
        level: float = 0.95,
    ) -> pd.DataFrame:
        """The estimates, moved so that they `aggregate` to published totals. Controlled ones stay.

        Parameters
        ----------
        totals
            A number; or a table with ``by``, the time and outcome if any, and ``total``.
        method
            The move is in proportion to the estimate (``"ratio"``), the same for all
            (``"difference"``), or in proportion to its variance (``"precision"``).
        exact
            True if the totals are known without error, as from a register: every draw is then
            moved, and the intervals may narrow. Otherwise each move is added to its row's error.
        """
        require_switch("exact", exact)
        before, groups = self._theta(level), self._groups(by, weights, level)
        draws = self._posterior.pooled if exact else None
        given = benchmarking.read_totals(totals, groups, self._transform)
        survey = self._prepared.survey
        fixed = (
            np.zeros(len(self._direct), bool) if survey.controlled is None else survey.controlled
        )
        move = benchmarking.Move(
            self._keys, groups, given, method, before, fixed[survey.input_order]
        )
        return benchmarking.benchmark(move, draws, level, self._transform)

    def ranks(self, level: float = 0.95, *, rates: bool = False) -> pd.DataFrame:
        """Each area's ``rank`` (1 is the largest), ``mean_rank``, and the rank's interval.

        For a fit with a population, ``rates`` ranks the rates in place of the counts.
        """
        require_room(self._posterior.n_draws, len(self._direct))
        table = publishing.ranks(self._keys, *self._values(level, rates), level)
        return table.rename(columns={"estimate": "rate"} if rates else {})

    def exceedance(self, threshold: float, *, rates: bool = False) -> pd.DataFrame:
        """The ``probability`` that each row's true value, or its rate, is over the threshold."""
        publishing.require_threshold("threshold", threshold)
        publishing.require_reachable(threshold, self._transform)
        table = publishing.exceedance(self._keys, *self._values(0.95, rates), threshold)
        return table.rename(columns={"estimate": "rate"} if rates else {})

    def export(
        self, path: str | os.PathLike[str], level: float = 0.95, max_cv: float | None = None
    ) -> None:
        """Write the estimates as ``.csv``, ``.xlsx`` or ``.parquet``, by the path's suffix."""
        self._warn_unless_converged()
        write_table(self.estimates(level, max_cv), self._destination(path))

    def diagnostics(self) -> dict[str, Any]:
        """Convergence and provenance: what ``summary.json`` holds."""
        return copy.deepcopy(dict(self._record))

    def to_arviz(self) -> Any:
        """The draws for ArviZ, with ``theta`` by ``area``, and ``time`` and ``outcome`` if any.

        A combination of keys that is not in the table holds NaN.
        """
        groups = arviz_groups(self._draws_for("ArviZ"), self._keys, self._direct, self._direct_se)
        return arviz_bridge.inference_data(groups)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the fit as netCDF, replacing any file at ``path`` only once it is whole."""
        storage.write({"fit": self._to_dataset()}, self._destination(path))

    def __repr__(self) -> str:
        rows = f"{len(self._direct)} rows, {len(self._keys.levels('area'))} areas"
        lines = [f"{self._model._title()}: {rows}", convergence.in_words(self._record)]
        return "\n".join([*lines, *self._record["notes"]])

    def _destination(self, path: str | os.PathLike[str]) -> Path:
        if is_among(found := require_path("path", path), self._table.files):
            raise InputError(f"{found} is the table that was fitted. Choose another name.")
        return found

    def _warn_unless_converged(self, name: str = "The fit") -> None:
        if not self.converged:
            message = f"{name} has {convergence.in_words(self._record)}"
            warnings.warn(message, ConvergenceWarning, stacklevel=3)

    def _theta(self, level: float) -> dict[str, Floats]:
        require_level("level", level)
        if level not in self._cache:
            self._cache[level] = self._posterior.theta(level)
        return {name: values.copy() for name, values in self._cache[level].items()}

    def _values(self, level: float, rates: bool) -> tuple[Floats, Iterator[Floats]]:
        """The estimates and their draws."""
        require_switch("rates", rates)
        estimate, draws = self._theta(level)["mean"], self._posterior.batches()
        if not rates:
            return estimate, draws
        publishing.require_population(self._known)
        population = self._known["population"].to_numpy()
        return estimate / population, (each / population for each in draws)

    def _groups(self, by: str | None, weights: str | None, level: float) -> publishing.Groups:
        publishing.require_suitable_weights(self._known, self._transform, weights)
        estimate = self._theta(level)["mean"]
        return publishing.Groups.of(self._table, self._keys, estimate, by, weights)

    def _draws_for(self, purpose: str) -> Posterior:
        if not isinstance(self._posterior, Posterior):
            raise InputError(f'{purpose} needs posterior draws. Fit with method="hb".')
        return self._posterior

    def _to_dataset(self) -> xr.Dataset:
        rows = {f"row_{role}": coordinate(list(cells)) for role, cells in self._keys.values.items()}
        rows |= {f"known_{name}": values.to_numpy() for name, values in self._known.items()}
        dataset = self._posterior.dataset.assign({n: ("row", v) for n, v in rows.items()})
        dataset["table"] = ("byte", storage.pack_table(self._table))
        return dataset.assign_attrs(record=self._record)

    @classmethod
    def _from_dataset(cls, dataset: xr.Dataset) -> Self:
        record = dataset.attrs["record"]
        table = storage.unpack_table(dataset["table"].to_numpy(), record["input_sha256"])
        settings = settings_of_format_1(record["model"]) if table.is_format_1 else record["model"]
        model = model_from_settings(settings)
        stored = {role: f"row_{role}" for role in model._key_columns}
        values = pd.DataFrame({role: dataset[name].to_numpy() for role, name in stored.items()})
        known = [str(name) for name in dataset.data_vars if str(name).startswith("known_")]
        draws = dataset.drop_vars([*stored.values(), *known, "table"]).drop_attrs(deep=False)
        return cls(
            model,
            table,
            Keys.of(model._key_columns, values),
            pd.DataFrame({name.removeprefix("known_"): dataset[name].to_numpy() for name in known}),
            Posterior(draws)
            if record["method"] == "hb"
            else Prediction(draws, Transform(*record["transform"]), record["seed"]),
            record,
        )


def load_all(path: Path) -> dict[str, Fit]:
    return {name: Fit._from_dataset(dataset) for name, dataset in storage.read(path).items()}


def load(path: str | os.PathLike[str], name: str | None = None) -> Fit:
    """Open a saved fit. A study's ``fit.nc`` holds several: choose one by its ``name``."""
    fits = load_all(require_path("path", path))
    if name is None and len(fits) == 1:
        (name,) = fits
    if not isinstance(name, str) or name not in fits:
        names = listing(map(repr, fits), most=20)
        raise InputError(f"{os.fspath(path)} holds {names}. Choose one with name=.")
    fits[name]._warn_unless_converged()
    return fits[name]
