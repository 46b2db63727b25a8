"""The EBLUP and its mean squared error, summarised as a posterior is."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd
import xarray as xr

from pysae.arrays import Floats, Ints, Mask
from pysae.engines.likelihood.eblup import Eblup
from pysae.results.memory import gathered
from pysae.results.posterior import summarise_change
from pysae.tables.survey import Survey
from pysae.tables.transforms import Transform
from pysae.tables.uncertainty import normal_multiplier

_N_BATCHES, _PAIRS_IN_BATCH = 40, 50


def _normal_summary(mean: Floats, sd: Floats, level: float) -> dict[str, Floats]:
    margin = normal_multiplier(level) * sd
    return {"mean": mean, "sd": sd, "lower": mean - margin, "upper": mean + margin}


def with_reciprocal_limits(table: pd.DataFrame, rows: Mask) -> pd.DataFrame:
    """In these rows of parameters, the interval is normal for 1 over the value, so may be open."""
    value = table["mean"].where(rows)
    share = (table["upper"] - value) / value
    limits = {"lower": value / (1 + share), "upper": value / (1 - share).clip(lower=0)}
    return table.assign(**{end: table[end].mask(rows, limits[end]) for end in limits})


@dataclass(frozen=True)
class EblupSummary:
    """The fields of ``Eblup`` by input row, and ``value`` and ``se`` by ``parameter``.

    They are on the model's scale. What has no closed form uses normal draws of the errors.
    """

    dataset: xr.Dataset
    transform: Transform
    seed: int
    n_draws = 2 * _N_BATCHES * _PAIRS_IN_BATCH

    @classmethod
    def of(cls, eblup: Eblup, survey: Survey, limit: float | None, seed: int) -> Self:
        """``limit`` keeps each estimate within that many standard errors of the direct one."""
        theta, own, order = eblup.theta, eblup.own_root, survey.input_order
        if limit is not None:
            reach = limit * np.sqrt(survey.sampling_variance)
            theta = np.fmin(np.fmax(theta, survey.direct - reach), survey.direct + reach)
            # Under the model, moving off the best predictor adds the square of the move.
            own = np.hypot(own, (theta - eblup.theta)[:, None])
        variables = {
            "theta": ("row", theta[order]),
            "area_code": ("row", survey.keys.codes("area")[order]),
            "own_root": (("row", "own"), own[order]),
            "shared_root": (("row", "shared"), eblup.shared_root[order]),
            "value": ("parameter", [each.value for each in eblup.parameters]),
            "se": ("parameter", [each.se for each in eblup.parameters]),
        }
        names = {"parameter": [str(each.name) for each in eblup.parameters]}
        return cls(xr.Dataset(variables, names), survey.transform, int(seed))

    def _roots(self) -> Floats:
        return np.hstack(
            [self.dataset["own_root"].to_numpy(), self.dataset["shared_root"].to_numpy()]
        )

    def on_model_scale(self) -> tuple[Floats, Floats]:
        return self.dataset["theta"].to_numpy(), np.linalg.norm(self._roots(), axis=1)

    def theta(self, level: float) -> dict[str, Floats]:
        mean, sd = self.on_model_scale()
        summary = _normal_summary(mean, sd, level)
        if self.transform.is_identity:
            return summary | {end: self.transform.back(summary[end]) for end in ("lower", "upper")}
        # The limit of carrying ever more draws back one by one.
        nodes, weights = np.polynomial.hermite_e.hermegauss(41)
        values, weights = (
            self.transform.back(mean[:, None] + sd[:, None] * nodes),
            weights / weights.sum(),
        )
        moments = {"mean": values @ weights}
        moments["sd"] = np.sqrt((values - moments["mean"][:, None]) ** 2 @ weights)
        return moments | {end: self.transform.back(summary[end]) for end in ("lower", "upper")}

    def pooled(self) -> Floats:
        """Joint draws by draw and row, in mirrored pairs, so that their mean is the EBLUP."""
        return gathered(self.batches(), self.n_draws, self.dataset.sizes["row"])

    def batches(self) -> Iterator[Floats]:
        """``pooled``, a few draws at a time. Shares are not clipped, for that would move a sum."""
        theta, area, own, shared = (
            self.dataset[name].to_numpy()
            for name in ("theta", "area_code", "own_root", "shared_root")
        )
        rng = np.random.default_rng(self.seed)
        for _ in range(_N_BATCHES):
            errors = rng.standard_normal((_PAIRS_IN_BATCH, shared.shape[1])) @ shared.T
            for column in own.T:
                errors += rng.standard_normal((_PAIRS_IN_BATCH, area.max() + 1))[:, area] * column
            draws = theta + np.vstack([errors, -errors])
            yield draws if self.transform.is_identity else self.transform.back(draws)

    def extra_columns(self) -> dict[str, Floats]:
        return {}

    def change(
        self, before: Ints, after: Ints, level: float
    ) -> tuple[dict[str, Floats], dict[str, Floats]]:
        """For pairs of rows of one area; the percent's error is by the delta method."""
        if self.transform.name != "none":
            units, percent = summarise_change(self.pooled(), before, after, level)
            estimate = self.theta(level)["mean"]
            return units | {"mean": estimate[after] - estimate[before]}, percent
        theta, roots = self.dataset["theta"].to_numpy(), self._roots()
        is_positive = theta[before] > 4 * np.linalg.norm(roots[before], axis=1)
        base = np.where(is_positive, theta[before], np.nan)
        difference, ratio = theta[after] - theta[before], theta[after] / base
        in_units = np.linalg.norm(roots[after] - roots[before], axis=1)
        relative = np.linalg.norm(roots[after] - ratio[:, None] * roots[before], axis=1) / base
        return (
            _normal_summary(difference, in_units, level),
            _normal_summary(100 * (ratio - 1), 100 * relative, level),
        )

    def parameters(self, level: float) -> pd.DataFrame:
        names = self.dataset["parameter"].to_numpy()
        value, se = self.dataset["value"].to_numpy(), self.dataset["se"].to_numpy()
        table = pd.DataFrame({"parameter": names, **_normal_summary(value, se, level)})
        table.insert(2, "median", np.nan)
        return table.assign(rhat=np.nan, ess_bulk=np.nan)
