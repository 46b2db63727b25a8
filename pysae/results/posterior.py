"""An engine's draws under the user's labels, and their summaries."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import chain, compress
from typing import Any, Self

import numpy as np
import pandas as pd
import xarray as xr

from pysae.arrays import Floats, Ints
from pysae.engines.interface import Draws
from pysae.errors import EngineError, listing
from pysae.programs.base import Draw, Program
from pysae.results import convergence, mixing, redrawing
from pysae.results.labelling import decode_names, encode_names
from pysae.results.memory import gathered
from pysae.results.quantising import quantise

_SAMPLE = ("chain", "draw")
# Among more rows than this, some R-hat of short chains would pass its limit by chance alone.
_MOST_JUDGED, _SHORT_CHAIN = 2000, 1000
_SUMMARISED_AT_ONCE = 32  # so few stay in the processor's cache


def summarise(draws: Floats, level: float) -> dict[str, Floats]:
    """Mean, SD and equal-tailed interval of draws, which have the quantities on the last axis."""
    pooled = _pooled(draws)
    parts = [
        _summarise_few(np.array(pooled[:, k : k + _SUMMARISED_AT_ONCE], float, order="C"), level)
        for k in range(0, pooled.shape[1] or 1, _SUMMARISED_AT_ONCE)
    ]
    return dict(zip(("mean", "sd", "lower", "upper"), np.hstack(parts), strict=True))


def _summarise_few(pooled: Floats, level: float) -> Floats:
    """The quantiles are those of ``np.quantile``, which is several times slower."""
    n, draws, ends = len(pooled), pooled.T.copy(), []
    for share in ((1 - level) / 2, (1 + level) / 2):
        k, beyond = divmod(share * (n - 1), 1)
        draws.partition(k := int(k))
        following = draws[:, min(k + 1, n - 1) :].min(axis=1)
        ends.append(draws[:, k] + (following - draws[:, k]) * beyond)
    # Shifted, so that a value known exactly has an SD of exactly 0.
    draws -= draws[:, :1].copy()
    draws -= draws.mean(axis=1, keepdims=True)
    return np.array([pooled.mean(axis=0), np.sqrt(np.vecdot(draws, draws) / (n - 1)), *ends])


def summarise_change(
    theta: Floats, before: Ints, after: Ints, level: float
) -> tuple[dict[str, Floats], dict[str, Floats]]:
    """The difference between pairs of rows, and the same in percent of the first of each."""
    start = theta[:, before]
    difference = theta[:, after] - start
    # A ratio to something that may be zero or less has no mean and no meaning.
    base = np.where((start > 0).all(axis=0), start, np.nan)
    return summarise(difference, level), summarise(100 * difference / base, level)


def _pooled(draws: Floats) -> Floats:
    return draws.reshape(-1, draws.shape[-1])


def _in_input_order(program: Program, draws: Floats) -> Floats:
    """Rows that could not be estimated become NaN."""
    order, estimated = program.survey.input_order, program.estimated
    if estimated.all():  # In place, for the draws may fill most of the memory.
        for own in draws:
            own[:] = own[:, order]
        return draws
    every_row = draws[..., (np.cumsum(estimated) - 1)[order]]
    every_row[..., ~estimated[order]] = np.nan
    return every_row


@dataclass(frozen=True)
class Posterior:
    """Draws in the user's units.

    ``theta``, and any other row variable, has a ``row`` for each input row, in input order.
    ``quantities`` holds the parameters, which have ``rhat`` and ``ess_bulk``, then the effects of
    single areas; its attribute ``names`` has their stems and labels. A large Fay-Herriot fit
    holds no ``theta``, but what it takes to draw it again.
    """

    dataset: xr.Dataset

    @classmethod
    def assess(cls, program: Program, draws: Draws, seed: int) -> tuple[Self, dict[str, Any]]:
        """Label the draws, and judge the convergence of every estimate and parameter."""
        if bad := [name for name, each in draws.variables.items() if not np.isfinite(each).all()]:
            raise EngineError(
                f"Some draws of {listing(bad)} are not finite numbers. Try firmer priors."
            )
        drawn = (each for each in program.outputs() if each.variable in draws.variables)
        outputs = sorted(drawn, key=lambda each: not each.is_parameter)
        quantities = np.empty((*draws.diverging.shape, len(outputs)))
        for k, each in enumerate(outputs):
            quantities[..., k] = draws.variables[each.variable][..., each.position]
        names = [str(each.name) for each in outputs if each.is_parameter]
        n_sampled = len(names if draws.has_exact_conditionals else program.sampled_outputs())
        every_name = [str(each.name) for each in outputs[:n_sampled]]
        judged = [np.array(mixing.rhat_and_ess(quantities[..., : len(every_name)]))]
        variables: dict[str, Any]
        if "theta" in draws.variables:
            pinned = program.pinned()[program.estimated]
            theta, is_free = draws.variables["theta"], np.isnan(pinned)
            theta[..., ~is_free] = pinned[~is_free]
            is_noisy = len(is_free) > _MOST_JUDGED and theta.shape[1] < _SHORT_CHAIN
            diagnosed = program.diagnosed_rows()
            if diagnosed.any() and not (draws.has_exact_conditionals and is_noisy):
                judged.append(np.compress(diagnosed, mixing.rhat_and_ess(theta), axis=1))
                every_name += compress(program.row_names(), diagnosed)
            rows = {n: _in_input_order(program, draws.variables[n]) for n in program.row_variables}
            for own in rows["theta"]:
                own[:] = program.survey.transform.back(own)
            is_conditioned_on = (
                "theta" in program.conditioning_variables and not draws.approximation
            )
            if "theta" in program.rounded_variables and not is_conditioned_on:
                quantise(_pooled(quantities)[:, len(names) :])
                rows["theta"] = np.ascontiguousarray(rows["theta"])
                quantise(_pooled(rows["theta"]), program.survey.transform.bounds[1])
            variables = {name: ((*_SAMPLE, "row"), values) for name, values in rows.items()}
        else:
            # All but the one SD is drawn afresh at each step, so that SD's mixing is what counts.
            variables = redrawing.ingredients(program, seed)
        if "log_lik" in draws.variables:
            variables |= {"log_lik": ((*_SAMPLE, "observation"), draws.variables["log_lik"])}
        rhat, ess = np.concatenate(judged, axis=1)
        labels = {"names": encode_names([each.name for each in outputs])}
        variables |= {
            "quantities": ((*_SAMPLE, "quantity"), quantities, labels),
            "diverging": (_SAMPLE, draws.diverging),
            "energy": (_SAMPLE, draws.energy),
            "rhat": ("parameter", rhat[: len(names)]),
            "ess_bulk": ("parameter", ess[: len(names)]),
        }
        coords = dict(zip(_SAMPLE, map(np.arange, draws.diverging.shape), strict=True))
        dataset = xr.Dataset(variables, {"parameter": names, **coords})
        return cls(dataset), convergence.verdict(every_name, rhat, ess, int(draws.diverging.sum()))

    @property
    def n_draws(self) -> int:
        return self.dataset.sizes["chain"] * self.dataset.sizes["draw"]

    def whole(self) -> xr.Dataset:
        """The dataset, with ``theta`` in it."""
        if "theta" in self.dataset:
            return self.dataset
        shape = [self.dataset.sizes[each] for each in (*_SAMPLE, "row")]
        theta = gathered(self.batches(), self.n_draws, self.dataset.sizes["row"])
        return self.dataset.assign(theta=((*_SAMPLE, "row"), theta.reshape(shape)))

    def parameter_array(self) -> Floats:
        """By chain, draw and parameter."""
        return self.dataset["quantities"].to_numpy()[..., : self.dataset.sizes["parameter"]]

    def pooled(self, name: str = "theta") -> Floats:
        """A row variable by draw and row."""
        return self.whole()[name].to_numpy().reshape(-1, self.dataset.sizes["row"])

    def thinning(self, most: int) -> int:
        return -(-self.n_draws // most)

    def each_draw(self, program: Program, most: int = 1000) -> Iterator[Draw]:
        """At most so many draws, evenly spaced, in the form that the model takes them."""
        # A stack's parameters are its weights, which no program takes.
        is_stack = decode_names(self.dataset["quantities"].attrs["names"])[0].stem == "weight"
        names = [*program.parameter_names(), *program.conditioning_names()]
        parameters = _pooled(self.dataset["quantities"].to_numpy())[:, : len(names)]
        if is_stack:  # A likelihood with a dispersion takes the heaviest variant's, in turn.
            kept = np.asarray(self.dataset.get("heaviest_values", np.empty((1, 0))))
            names, parameters = names[: kept.shape[1]], kept[np.arange(self.n_draws) % len(kept)]
        to_sorted = np.argsort(program.survey.input_order)
        others = {name: self.pooled(name) for name in program.row_variables[1:] if not is_stack}
        step = self.thinning(most)
        thetas = chain.from_iterable(self.batches(step))
        for k, theta in zip(range(0, self.n_draws, step), thetas, strict=True):
            rows = {name: draws[k, to_sorted] for name, draws in others.items()}
            rows["theta"] = program.survey.transform.forward(theta[to_sorted])
            yield Draw(dict(zip(names, parameters[k].tolist(), strict=True)), rows)

    def batches(self, step: int = 1) -> Iterator[Floats]:
        """``pooled``, or every ``step``-th draw of it, a few draws at a time."""
        if "theta" in self.dataset:
            return iter([self.pooled()[::step]])
        return redrawing.Redrawn(self.dataset).by_draws(step)

    def extra_columns(self) -> dict[str, Floats]:
        """Medians, since a variance's posterior may have no mean."""
        return {
            str(name): np.median(values.to_numpy(), axis=(0, 1))
            for name, values in self.dataset.data_vars.items()
            if name == "smoothed_variance"
        }

    def theta(self, level: float) -> dict[str, Floats]:
        if "theta" in self.dataset:
            return summarise(self.pooled(), level)
        redrawn = redrawing.Redrawn(self.dataset)
        parts = [summarise(block, level) for block in redrawn.by_rows()]
        return {
            name: redrawn.in_input_order(np.concatenate([part[name] for part in parts]))
            for name in parts[0]
        }

    def change(
        self, before: Ints, after: Ints, level: float
    ) -> tuple[dict[str, Floats], dict[str, Floats]]:
        return summarise_change(self.pooled(), before, after, level)

    def parameters(self, level: float) -> pd.DataFrame:
        draws = self.parameter_array()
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
