"""An engine's draws under the user's labels, and their summaries."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd
import xarray as xr

from pysae.arrays import Floats, Ints
from pysae.engines.interface import Draws
from pysae.errors import EngineError
from pysae.models.mixed import parameter_name
from pysae.models.prepared import Prepared
from pysae.results import arviz_bridge, convergence
from pysae.tables.cells import label

_SAMPLE = ("chain", "draw")


def coordinate(values: Sequence[Any]) -> Any:
    """Labels as an array that netCDF can hold: all numbers, or else all text."""
    array = np.array(values)
    return array if array.dtype.kind in "iuf" else np.array([label(each) for each in values])


def summarise(draws: Floats, level: float) -> dict[str, Floats]:
    """Mean, SD and equal-tailed interval of draws by chain, draw and quantity."""
    pooled = draws.reshape(-1, draws.shape[-1])
    lower, upper = np.quantile(pooled, [(1 - level) / 2, (1 + level) / 2], axis=0)
    return {
        "mean": pooled.mean(axis=0),
        "sd": pooled.std(axis=0, ddof=1),
        "lower": lower,
        "upper": upper,
    }


@dataclass(frozen=True)
class Posterior:
    """Draws in the user's units. ``theta`` has a ``row`` for each input row, in input order.

    The dataset also holds the sampler's records, and ``rhat`` and ``ess_bulk`` by ``parameter``.
    """

    dataset: xr.Dataset

    @classmethod
    def assess(cls, prepared: Prepared, draws: Draws) -> tuple[Self, dict[str, Any]]:
        """Label the draws, and judge the convergence of every estimate and parameter."""
        if not all(np.isfinite(values).all() for values in draws.variables.values()):
            raise EngineError("Some draws are not finite numbers. Try firmer priors.")
        theta = draws.variables["theta"]
        dataset = xr.Dataset(
            {"theta": ((*_SAMPLE, "row"), theta[..., prepared.survey.input_order])}
        )
        for output in prepared.outputs:
            values = draws.variables[output.variable][..., list(output.positions)]
            dataset[output.name] = xr.DataArray(
                values if output.dimension else values[..., 0],
                dims=[*_SAMPLE, output.dimension] if output.dimension else _SAMPLE,
                coords={output.dimension: coordinate(output.labels)} if output.dimension else {},
                attrs={"is_parameter": int(output.is_parameter)},
            )
        names = [n for each in prepared.outputs if each.is_parameter for n in each.element_names()]
        rhat, ess = arviz_bridge.rhat_and_ess(
            np.concatenate([_parameter_draws(dataset), theta], -1)
        )
        dataset = dataset.assign(
            diverging=(_SAMPLE, draws.diverging),
            energy=(_SAMPLE, draws.energy),
            rhat=("parameter", rhat[: len(names)]),
            ess_bulk=("parameter", ess[: len(names)]),
        ).assign_coords(
            parameter=names, chain=np.arange(theta.shape[0]), draw=np.arange(theta.shape[1])
        )
        names += [parameter_name("theta", row) for row in prepared.survey.keys.names()]
        return cls(dataset), convergence.verdict(names, rhat, ess, int(draws.diverging.sum()))

    def theta(self, level: float) -> dict[str, Floats]:
        return summarise(self.dataset["theta"].to_numpy(), level)

    def change(
        self, before: Ints, after: Ints, level: float
    ) -> tuple[dict[str, Floats], dict[str, Floats]]:
        """The difference between pairs of rows, and the same in percent of the first of each."""
        theta = self.dataset["theta"].to_numpy()
        start = theta[..., before]
        difference = theta[..., after] - start
        # A ratio to something that may be zero or less has no mean and no meaning.
        base = np.where((start > 0).all(axis=(0, 1)), start, np.nan)
        return summarise(difference, level), summarise(100 * difference / base, level)

    def parameters(self, level: float) -> pd.DataFrame:
        draws = _parameter_draws(self.dataset)
        table = pd.DataFrame(
            {
                "parameter": self.dataset["parameter"].to_numpy(),
                **summarise(draws, level),
                "rhat": self.dataset["rhat"].to_numpy(),
                "ess_bulk": self.dataset["ess_bulk"].to_numpy(),
            }
        )
        table.insert(2, "median", np.median(draws, axis=(0, 1)))
        return table

    def arviz_groups(self) -> dict[str, xr.Dataset]:
        records = ["diverging", "energy"]
        return {
            "posterior": self.dataset.drop_dims("parameter").drop_vars(records).drop_attrs(),
            "sample_stats": self.dataset[records].drop_attrs(),
        }


def _parameter_draws(dataset: xr.Dataset) -> Floats:
    chosen = [each for each in dataset.data_vars.values() if each.attrs.get("is_parameter")]
    return np.concatenate([each.to_numpy().reshape(*each.shape[:2], -1) for each in chosen], -1)
