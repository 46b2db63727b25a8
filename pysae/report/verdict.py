"""The plain answers that a report opens with."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from pysae.assess.misfit.verdict import in_words
from pysae.linalg.rounding import with_ties
from pysae.results import convergence


@dataclass(frozen=True)
class Answer:
    """``is_good`` is None where the question has no answer for this fit."""

    question: str
    short: str
    detail: str
    is_good: bool | None


def answers(
    record: Mapping[str, Any],
    checks: Mapping[str, Any],
    estimates: pd.DataFrame,
    max_cv: float | None,
) -> list[Answer]:
    is_converged = record["converged"]
    computed = Answer(
        "Converged?", "Yes" if is_converged else "No", convergence.in_words(record), is_converged
    )
    direct_cv = estimates["direct_se"] / estimates["direct"].abs()
    found = [
        computed,
        _fits(checks),
        _precision(1 - estimates["cv"] / direct_cv.where((direct_cv > 0) & (direct_cv < np.inf))),
    ]
    if max_cv is None:
        return found
    after, before, n = (
        (~estimates["high_cv"]).sum(),
        (with_ties(direct_cv) <= with_ties(max_cv)).sum(),
        len(estimates),
    )
    detail = f"Of the direct estimates, {before:,} were."
    return [
        *found,
        Answer(
            f"Within the CV limit of {100 * max_cv:g}%?",
            f"{after:,} of {n:,}",
            detail,
            bool(after == n) or None,
        ),
    ]


def _fits(checks: Mapping[str, Any]) -> Answer:
    short = {True: "Doubtful", False: "No sign of misfit", None: "Too few areas to tell"}[
        checks["misfit"]
    ]
    is_good = None if checks["misfit"] is None else not checks["misfit"]
    return Answer(
        "Fits its data?", "Not tested" if "left_out" in checks else short, in_words(checks), is_good
    )


def _precision(gains: "pd.Series[float]") -> Answer:
    question = "More precise than the direct estimates?"
    if np.isnan(gain := float(gains.dropna().median())):
        return Answer(question, "Not known", "The direct estimates have no standard errors.", None)
    short = f"CV {abs(gain):.0%} {'smaller' if gain > 0 else 'larger'}"
    return Answer(question, short, "In the median sampled row, if the model holds.", gain > 0)
