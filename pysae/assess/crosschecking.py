"""One model on several engines, compared in Monte Carlo standard errors."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtri

from pysae.engines import ENGINE_NAMES, require_engine
from pysae.errors import InputError, listing, require_choice, require_instance, require_list
from pysae.fitting import Settings, fit_program, prepare
from pysae.models.base import Model, specification_of
from pysae.priors.parameters import Kind
from pysae.programs.base import Program
from pysae.programs.custom.choice import ProgramChoice
from pysae.results import arviz_bridge, mixing
from pysae.results.fit import Fit, result_of
from pysae.tables.reading import TableSource

# The chance that engines which do agree are said not to, over all the comparisons together.
FALSE_ALARM = 0.01


@dataclass(frozen=True)
class Crosscheck:
    """What `crosscheck` returns.

    Attributes
    ----------
    verdict
        ``"agree"``, ``"disagree"``, or ``"inconclusive"`` if none disagree but one did not
        converge.
    table
        ``quantity, engine, mean, sd, mcse``, then ``z`` and ``z_sd``: how far the mean and the SD
        lie from the first engine's, in Monte Carlo standard errors. SDs are compared for theta.
    reason
        The verdict's grounds, in a sentence.
    fits
        Each engine's fit.
    """

    verdict: str
    table: pd.DataFrame
    reason: str
    fits: Mapping[str, Fit]

    def __repr__(self) -> str:
        return f"{self.verdict.capitalize()}: {self.reason}"


def crosscheck(
    model: Model,
    data: TableSource,
    engines: Sequence[str] = ("embedded", "gibbs"),
    *,
    seed: int = Settings.seed,
    chains: int = Settings.chains,
    draws: int = Settings.draws,
    retry: bool = Settings.retry,
    progress: bool | None = None,
    program: str | os.PathLike[str] | None = None,
    program_data: Mapping[str, Any] | None = None,
) -> Crosscheck:
    """Fit one model on several engines, and say whether they agree.

    ``engines`` are two or more of ``embedded``, ``cmdstan``, ``sparse``, ``gibbs``,
    ``gibbs_single`` and ``jags``. Every pair is compared, with a limit that allows for the number
    of comparisons. The other arguments are as in `fit`.
    """
    require_instance("crosscheck", model, Model)
    require_list("engines", engines)
    if len(engines) < 2 or len(set(map(str, engines))) < len(engines):
        raise InputError(
            f"A cross-check needs a list of two or more different engines, not {engines!r}."
        )
    settings = Settings(seed=seed, chains=chains, draws=draws, retry=retry)
    prepared = prepare(model, data, "hb", ProgramChoice.of(program, program_data))
    for name in engines:
        require_choice("engine", name, ENGINE_NAMES)
        require_engine(name, prepared)
    fits = {}
    for k, name in enumerate(engines):
        # The Stan engines would make nearly the same draws from one seed.
        own = replace(settings, engine=name, seed=(seed + k) % 2**31)
        fits[name] = fit_program(model, prepared, own, title=name, progress=progress)
    return _judge(fits, {name: _summaries(fit, prepared) for name, fit in fits.items()})


def _summaries(fit: Fit, program: Program) -> pd.DataFrame:
    posterior = result_of(fit).posterior("A cross-check")
    free = program.estimated & np.isnan(program.pinned())
    theta = posterior.whole()["theta"].to_numpy()[..., np.argsort(program.survey.input_order)[free]]
    # A dispersion has no mean where the data allow it to be infinite, but its log has.
    names, priors = posterior.dataset["parameter"].to_numpy(), specification_of(fit.model).priors
    is_logged = np.array([priors.kind(name) is Kind.DISPERSION for name in names], dtype=bool)
    names, parameters = (
        np.where(is_logged, "log " + names.astype(object), names),
        posterior.parameter_array().copy(),
    )
    parameters[..., is_logged] = np.log(parameters[..., is_logged])
    draws = np.concatenate([parameters, theta], axis=-1)
    rows = [f"theta[{row}]" for row in program.survey.keys.take(free).names()]
    return pd.DataFrame(
        {
            "quantity": [*names, *rows],
            "mean": draws.mean(axis=(0, 1)),
            "sd": draws.std(axis=(0, 1), ddof=1),
            "mcse": mixing.mcse_of_mean(draws),
            # A variance parameter's tails are often too heavy for its SD to have an error.
            "mcse_sd": np.append(
                np.full(parameters.shape[-1], np.nan), arviz_bridge.mcse_of_sd(theta)
            ),
        }
    )


def _differences(one: pd.DataFrame, other: pd.DataFrame) -> pd.DataFrame:
    return pd.DataFrame(
        {
            "z": (other["mean"] - one["mean"]) / np.hypot(one["mcse"], other["mcse"]),
            "z_sd": (other["sd"] - one["sd"]) / np.hypot(one["mcse_sd"], other["mcse_sd"]),
        }
    )


def _judge(fits: Mapping[str, Fit], summaries: Mapping[str, pd.DataFrame]) -> Crosscheck:
    first = next(iter(summaries.values()))
    table = pd.concat(
        [
            each.assign(engine=name).join(_differences(first, each))
            for name, each in summaries.items()
        ],
        ignore_index=True,
    )[["quantity", "engine", "mean", "sd", "mcse", "z", "z_sd"]]
    pairs = list(combinations([name for name, fit in fits.items() if fit.converged], 2))
    verdict, reason = "agree", ""
    if pairs:
        z = np.abs([_differences(summaries[a], summaries[b]) for a, b in pairs])
        n = int(np.sum(~np.isnan(z)))
        limit = -ndtri(FALSE_ALARM / n / 2)
        pair, row, kind = np.unravel_index(np.nanargmax(z), z.shape)
        reason = (
            f"the largest of {n:,} differences is {np.nanmax(z):.1f} Monte Carlo errors, for the "
            f"{('mean', 'SD')[kind]} of {first['quantity'].iloc[row]} on {listing(pairs[pair])}; "
            f"the limit is {limit:.1f}."
        )
        verdict = "disagree" if np.nanmax(z) > limit else "agree"
    if unconverged := [name for name, fit in fits.items() if not fit.converged]:
        verdict = "inconclusive" if verdict == "agree" else verdict
        others = reason and f" Among the others, {reason}"
        doubts = (fits[name].diagnostics().get("approximation", {}) for name in unconverged)
        doubt = next(filter(None, (each.get("problem") for each in doubts)), None)
        reason = (
            f"{listing(unconverged)} did not converge; {doubt or 'ask for more draws'}.{others}"
        )
    return Crosscheck(verdict, table, reason.strip(), fits)
