"""The three plain answers that a report opens with."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from pysae.assess.misfit.verdict import FEWEST_AREAS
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
    question = "Fits its data?"
    if "left_out" in checks:
        return Answer(question, "Not tested", checks["left_out"], None)
    covered = (
        f"{checks['held_out_coverage']:.0%} of held-out direct estimates lie in their 95% "
        "intervals."
    )
    if checks["misfit"]:
        n = len(checks["alarms"])
        return Answer(question, "Doubtful", f"{n} alarm{'s' * (n > 1)}, below. {covered}", False)
    if checks["misfit"] is None:
        detail = f"With under {FEWEST_AREAS} sampled areas, the tests would miss most faults."
        return Answer(question, "Too few areas to tell", f"{detail} {covered}", None)
    detail = f"{covered} No test raises an alarm, but none can see a bias in the survey itself."
    return Answer(question, "No sign of misfit", detail, True)


def _precision(checks: Mapping[str, Any]) -> Answer:
    question = "More precise than the direct estimates?"
    if (gain := checks.get("median_cv_reduction")) is None:
        return Answer(question, "Not known", "The direct estimates have no standard errors.", None)
    short = f"CV {abs(gain):.0%} {'smaller' if gain > 0 else 'larger'}"
    return Answer(question, short, "In the median sampled row, if the model holds.", gain > 0)
