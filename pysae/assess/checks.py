"""Goodness of fit."""

import copy
from dataclasses import dataclass, field
from typing import Any, cast

import numpy as np
import pandas as pd
from scipy.special import chdtr, chdtrc, chdtri, ndtr

from pysae.arrays import Floats, Ints
from pysae.assess.predictive import Tally
from pysae.results import arviz_bridge
from pysae.results.eblup import EblupSummary
from pysae.results.fit import Fit, result_of
from pysae.results.posterior import Posterior

_BATCHES = 50


@dataclass(frozen=True)
class Checks:
    """What `check` returns.

    Attributes
    ----------
    summary
        Johnson's chi-square, the predictive p-values, Brown's test and the gain in precision.
    observations
        One row for each observation: its residual, p-values, shrinkage and reduction in CV.
    chi_square
        Johnson's statistic at each draw; empty for ``reml`` and ``ml``.
    monte_carlo
        Each parameter's Monte Carlo error, from its ESS and from batch means.
    input_rows
        Each observation's row in the fitted table, from 0.
    """

    summary: dict[str, Any]
    observations: pd.DataFrame
    chi_square: Floats
    monte_carlo: pd.DataFrame
    input_rows: Ints = field(repr=False)


def check(fit: Fit) -> Checks:
    """How well a model fits its own data, with no census."""
    result = result_of(fit, "check")
    result.warn_unless_converged()
    return copy.deepcopy(checks_of(fit))


def checks_of(fit: Fit) -> Checks:
    if Checks not in result_of(fit).cache:
        result_of(fit).cache[Checks] = _compute(fit)
    return cast(Checks, result_of(fit).cache[Checks])


def _compute(fit: Fit) -> Checks:
    estimates = fit.estimates()
    posterior = result_of(fit).summary
    if isinstance(posterior, Posterior):
        observations, summary, chi_square = _predictive(fit, posterior)
        monte_carlo = _monte_carlo(posterior)
    else:
        observations, summary = _plug_in(fit, posterior), {}
        chi_square, monte_carlo = (
            np.empty(0),
            pd.DataFrame(columns=["parameter", "mcse", "batch_mcse"]),
        )
    places = observations.pop("row").to_numpy()
    rows = estimates.iloc[places].reset_index(drop=True)
    direct_se = rows["direct_se"].where(rows["direct_se"] > 0)
    if "measure" in observations:
        direct_se = direct_se.where(observations["measure"] == observations["measure"].iloc[0])
    observations = pd.concat(
        [rows[list(result_of(fit).keys.columns.values())], observations], axis=1
    )
    if direct_se.notna().any():
        observations["shrinkage"] = 1 - (rows["sd"] / direct_se) ** 2
        direct_cv = direct_se / rows["direct"].abs().where(rows["direct"] != 0)
        observations["cv_reduction"] = 1 - rows["cv"] / direct_cv
        summary |= _brown(rows[direct_se.notna()]) | {
            "median_shrinkage": float(observations["shrinkage"].median()),
            "median_cv_reduction": float(observations["cv_reduction"].median()),
        }
    return Checks(summary, observations, chi_square, monte_carlo, places)


def _predictive(fit: Fit, posterior: Posterior) -> tuple[pd.DataFrame, dict[str, Any], Floats]:
    program, seed = result_of(fit).program, result_of(fit).record["seed"]
    tallies: list[Tally] = []
    chi_square, discrepancy = [], []
    for draw in posterior.each_draw(program):
        measures = program.observations(draw)
        if not tallies:
            tallies = [Tally(each, seed + k) for k, each in enumerate(measures)]
            last = _last_of_each_area(program.survey.keys.codes("area")[measures[0].rows])
            n_bins = int(np.clip(len(last) // 5, 2, 10))
        errors = [tally.add(each) for tally, each in zip(tallies, measures, strict=True)]
        counts = np.histogram(ndtr(errors[0][last]), n_bins, (0, 1))[0]
        chi_square.append(np.sum((counts - counts.mean()) ** 2) / counts.mean())
        z = np.concatenate(errors) if program.has_independent_errors else errors[0][last]
        discrepancy.append(chdtrc(len(z), z @ z))
    to_input = np.argsort(program.survey.input_order)
    tables = []
    for tally in tallies:
        table = tally.table().assign(row=to_input[tally.first.rows]).sort_values("row")
        if tally.first.measure is not None:
            table.insert(0, "measure", tally.first.measure)
        tables.append(table)
    observations, statistics, df = (
        pd.concat(tables, ignore_index=True),
        np.array(chi_square),
        n_bins - 1,
    )
    summary = {
        "chi_square_df": df,
        "chi_square_exceedance": float(np.mean(statistics > chdtri(df, 0.05))),
        "chi_square_probability": float(np.mean(chdtr(df, statistics))),
        "predictive_p_value": float(np.mean(discrepancy)),
        "mean_p_values": {
            tally.first.measure or "direct": table[["p_mean", "p_variance"]].mean().to_dict()
            for tally, table in zip(tallies, tables, strict=True)
        },
    }
    return observations, summary, statistics


def _last_of_each_area(area: Ints) -> Ints:
    return np.flatnonzero(np.diff(area, append=-1))


def _plug_in(fit: Fit, prediction: EblupSummary) -> pd.DataFrame:
    survey = result_of(fit).program.survey
    mean, sd = prediction.on_model_scale()
    direct, variance = (
        survey.direct[survey.input_order],
        survey.sampling_variance[survey.input_order],
    )
    table = pd.DataFrame({"residual": (direct - mean) / np.sqrt(variance + sd**2)})
    return table.dropna().rename_axis("row").reset_index()


def _brown(rows: pd.DataFrame) -> dict[str, float]:
    """Brown, Chambers, Heady and Heasman's Wald test, and their regression of direct on model."""
    wald = float(
        (
            (rows["direct"] - rows["estimate"]) ** 2 / (rows["direct_se"] ** 2 + rows["sd"] ** 2)
        ).sum()
    )
    centred = rows["estimate"] - rows["estimate"].mean()
    varies = centred.abs().max() > 1e-9 * rows["estimate"].abs().max()
    slope = float(centred @ rows["direct"] / (centred @ centred)) if varies else np.nan
    return {
        "brown_statistic": wald,
        "brown_df": len(rows),
        "brown_p_value": float(chdtrc(len(rows), wald)),
        "bias_intercept": float(rows["direct"].mean() - slope * rows["estimate"].mean()),
        "bias_slope": slope,
    }


def _monte_carlo(posterior: Posterior) -> pd.DataFrame:
    draws = posterior.parameter_array()
    pooled = draws.reshape(-1, draws.shape[-1])
    batches = np.array(
        [part.mean(axis=0) for part in np.array_split(pooled, min(_BATCHES, len(pooled)))]
    )
    return pd.DataFrame(
        {
            "parameter": posterior.dataset["parameter"].to_numpy(),
            "mcse": arviz_bridge.mcse(draws, "mean"),
            "batch_mcse": batches.std(axis=0, ddof=1) / np.sqrt(len(batches)),
        }
    )
