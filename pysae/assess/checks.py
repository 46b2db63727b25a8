"""Goodness of fit."""

import copy
from collections.abc import Sequence
from dataclasses import dataclass, replace
from html import escape
from typing import Any, cast

import numpy as np
import pandas as pd
from scipy.special import chdtrc

from pysae.arrays import Floats
from pysae.assess.misfit import verdict
from pysae.assess.misfit.residuals import HeldOut, held_out
from pysae.assess.predictive import predictive_checks
from pysae.cautions import caution
from pysae.engines.progress import for_rows, waiting
from pysae.errors import InputError
from pysae.results import mixing
from pysae.results.fit import Fit, result_of
from pysae.results.posterior import Posterior
from pysae.results.result import in_sample

_BATCHES = 50


@dataclass(frozen=True)
class Checks:
    """What `check` returns.

    Attributes
    ----------
    summary
        The verdict ``misfit`` (None if there are too few areas to tell) and its ``alarms``; the
        held-out coverage; the papers' checks; and the gain in precision.
    tests
        One row for each test: ``test``, ``subject``, ``p_value``, ``size``, ``alarm``,
        ``departure`` (the size in words) and ``remedy``.
    observations
        One row for each: its ``held_out`` prediction and ``residual``, p-values, shrinkage and
        reduction in CV.
    chi_square
        Johnson's statistic at each draw; empty for ``reml`` and ``ml``.
    monte_carlo
        Each parameter's Monte Carlo error, from its ESS and from batch means.
    """

    summary: dict[str, Any]
    tests: pd.DataFrame
    observations: pd.DataFrame
    chi_square: Floats
    monte_carlo: pd.DataFrame

    def __repr__(self) -> str:
        return "\n".join([verdict.in_words(self.summary), *self.summary["alarms"]])

    def _repr_html_(self) -> str:
        lines = "".join(f"<p>{escape(line)}</p>" for line in repr(self).splitlines())
        return lines + self.tests[["test", "subject", "departure", "p_value", "alarm"]].to_html(
            index=False
        )


def check(fit: Fit, by: Sequence[str] = ()) -> Checks:
    """How well a model fits its own data, with no census.

    ``by`` names columns of the table, left out of the model, to test the residuals against.
    """
    result_of(fit, "check").warn_unless_converged()
    if not isinstance(by, list | tuple) or not all(isinstance(each, str) for each in by):
        raise InputError(f'by must be a list of columns, such as ["region"], not {by!r}.')
    with waiting("Checking", for_rows(len(result_of(fit).known), None)):
        checks = checks_of(fit, by)
    if "left_out" in checks.summary:
        caution(checks.summary["left_out"])
    return copy.deepcopy(checks)


def checks_of(fit: Fit, by: Sequence[str] = ()) -> Checks:
    result = result_of(fit)
    if result.custom_program:
        return _of_custom_program(fit)
    if Checks not in result.cache:
        measures = held_out(result)
        result.cache[Checks] = measures, _without_tests(fit, measures)
    measures, checks = result.cache[Checks]
    graph = result.program.graph or (result.map.graph if result.map else None)
    if (key := (Checks, graph, *by)) not in result.cache:
        tests = verdict.tests_table(result, measures, by, graph)
        summary = verdict.summary(result, measures, tests) | checks.summary
        result.cache[key] = replace(checks, summary=summary, tests=tests)
    return cast(Checks, result.cache[key])


def _of_custom_program(fit: Fit) -> Checks:
    result = result_of(fit)
    reason = (
        "The tests of fit are left out: they rest on the model as pysae writes it, but this fit "
        f"runs the program {result.custom_program}."
    )
    rows = pd.DataFrame({"row": np.flatnonzero(in_sample(result.known))})
    observations, gains = _with_gains(fit, rows)
    tests = pd.DataFrame(
        columns=["test", "subject", "p_value", "size", "alarm", "departure", "remedy"]
    )
    summary: dict[str, Any] = {"misfit": None, "alarms": [], "left_out": reason, **gains}
    return Checks(
        summary, tests, observations, np.empty(0), _monte_carlo(result.posterior("A check"))
    )


def _without_tests(fit: Fit, measures: Sequence[HeldOut]) -> Checks:
    result = result_of(fit)
    to_input, summary = np.argsort(result.program.survey.input_order), dict[str, Any]()
    tables = [
        pd.DataFrame(
            {
                "row": to_input[m.observations.rows],
                "residual": m.residuals,
                "held_out": m.observations.transform.back(m.observations.mean),
            }
        )
        for m in measures
    ]
    chi_square, monte_carlo = np.empty(0), pd.DataFrame(columns=["parameter", "mcse", "batch_mcse"])
    if isinstance(result.summary, Posterior):
        monte_carlo = _monte_carlo(result.summary)
        if not result.program.kept_held_out():
            papers, summary, chi_square = predictive_checks(result, result.summary)
            tables = [ours.join(theirs) for ours, theirs in zip(tables, papers, strict=True)]
    for table, each in zip(tables, measures, strict=True):
        if each.observations.measure is not None:
            table.insert(0, "measure", each.observations.measure)
    observations = pd.concat([each.sort_values("row") for each in tables], ignore_index=True)
    own = measures[0].observations
    rows = to_input[own.rows]
    errors = own.error_at(result.theta(0.95)["mean"][rows])
    observations, gains = _with_gains(
        fit, observations, None if errors is None else errors[rows.argsort()]
    )
    return Checks(summary | gains, pd.DataFrame(), observations, chi_square, monte_carlo)


def _with_gains(
    fit: Fit, observations: pd.DataFrame, errors: Floats | None = None
) -> tuple[pd.DataFrame, dict[str, float]]:
    """With keys in place of the input ``row``, and with the gain in precision.

    A count's own standard error follows the count, so it has other ``errors``, at its estimate.
    """
    result, summary = result_of(fit), dict[str, float]()
    rows = fit.estimates().iloc[observations.pop("row").to_numpy()].reset_index(drop=True)
    direct_se = rows["direct_se"].where(rows["direct_se"] > 0)
    if "measure" in observations:
        direct_se = direct_se.where(observations["measure"] == observations["measure"].iloc[0])
    observations = pd.concat(
        [result.named(rows[list(result.keys.columns.values())]), observations], axis=1
    )
    rows["direct_se"] = (
        direct_se if errors is None else np.where(rows["direct"].isna(), np.nan, errors)
    )
    if "censored" in rows:
        observations["censored"] = rows["censored"]
    if rows["direct_se"].notna().any():
        observations["shrinkage"] = 1 - (rows["sd"] / rows["direct_se"]) ** 2
        direct_cv = direct_se / rows["direct"].abs().where(rows["direct"] != 0)
        observations["cv_reduction"] = 1 - rows["cv"] / direct_cv
        summary |= _brown(rows[rows["direct_se"].notna()]) | {
            "median_shrinkage": float(observations["shrinkage"].median()),
            "median_cv_reduction": float(observations["cv_reduction"].median()),
        }
    return observations, summary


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
            "mcse": mixing.mcse_of_mean(draws),
            "batch_mcse": batches.std(axis=0, ddof=1) / np.sqrt(len(batches)),
        }
    )
