"""The three plain answers that a report opens with."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from pysae.results import convergence


@dataclass(frozen=True)
class Answer:
    """``is_good`` is None where the question has no answer for this fit."""

    question: str
    short: str
    detail: str
    is_good: bool | None


def answers(record: Mapping[str, Any], checks: Mapping[str, Any]) -> list[Answer]:
    is_converged = record["converged"]
    computed = Answer(
        "Converged?", "Yes" if is_converged else "No", convergence.in_words(record), is_converged
    )
    return [computed, _fits(checks), _precision(checks)]


def _fits(checks: Mapping[str, Any]) -> Answer:
    alarms = {
        "Johnson's chi-square is often too large": checks.get("chi_square_exceedance", 0) > 0.3,
        "replicated data scatter differently from the real": abs(
            checks.get("predictive_p_value", 0.5) - 0.5
        )
        > 0.475,
        "Brown's test rejects": checks.get("brown_p_value", 1) < 0.05,
    }
    if raised := [alarm for alarm in alarms if alarms[alarm]]:
        return Answer("Fits its data?", "Doubtful", f"Warning signs: {'; '.join(raised)}.", False)
    if not checks:
        return Answer("Fits its data?", "Not checked", "No check applies to this fit.", None)
    detail = "Every check passes. None of them can see a bias in the survey itself."
    return Answer("Fits its data?", "No sign of misfit", detail, True)


def _precision(checks: Mapping[str, Any]) -> Answer:
    question = "More precise than the direct estimates?"
    if (gain := checks.get("median_cv_reduction")) is None:
        return Answer(question, "Not known", "The direct estimates have no standard errors.", None)
    short = f"CV {abs(gain):.0%} {'smaller' if gain > 0 else 'larger'}"
    return Answer(question, short, "In the median sampled row, if the model holds.", gain > 0)
