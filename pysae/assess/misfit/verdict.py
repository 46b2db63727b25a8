"""All the tests as one table and one verdict, with one rate of false alarms."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from pysae.arrays import Floats, Ints
from pysae.assess.misfit.remedies import Remedies
from pysae.assess.misfit.residuals import HeldOut
from pysae.assess.misfit.survey_tests import SurveyTests
from pysae.assess.misfit.tests import Tests
from pysae.cautions import caution
from pysae.geography.graph import Graph
from pysae.models.base import specification_of
from pysae.results.result import Result
from pysae.tables.cells import is_zero_padded, labels_of, to_number
from pysae.tables.reading import Table
from pysae.tables.uncertainty import normal_multiplier

FALSE_ALARM_RATE = 0.05
FEWEST_AREAS = 30
# Wrong standard errors are the hardest fault to see, and these two others find much the same.
_SHARES = {"standard errors": 2, "outliers": 0.5, "heavy tails": 0.5}
_MOST_LEVELS_OF_A_NUMBER, _MOST_CATEGORIES = 12, 1000


def column_to_test(table: Table, column: str) -> Floats | Ints:
    """Numbers; or codes, for text, for codes such as 01, and for numbers with few values."""
    table.require([column])
    texts, values = labels_of(table.frame[column]), np.array([*map(to_number, table.frame[column])])
    is_text = np.isinf(values).any() or table.frame[column].dtype.name == "category"
    codes, levels = pd.factorize(np.array(texts))
    if (
        not is_text
        and not any(map(is_zero_padded, levels))
        and len(np.unique(values)) > _MOST_LEVELS_OF_A_NUMBER
    ):
        return values
    if len(levels) > _MOST_CATEGORIES:
        caution(
            f"{column} has over {_MOST_CATEGORIES:,} categories, so no pattern by it is tested."
        )
        return np.zeros(len(codes), dtype=np.intp)
    return codes


def tests_table(
    result: Result, measures: Sequence[HeldOut], by: Sequence[str], graph: Graph | None
) -> pd.DataFrame:
    """The rate is shared between the kinds of test, and then equally between those of a kind."""
    survey, remedies = result.program.survey, Remedies(specification_of(result.model))
    columns = {column: column_to_test(survey.table, column) for column in by}
    by_measure = [Tests(each, survey, remedies) for each in measures]
    tests = [test for each in by_measure for test in each.all(columns, graph)]
    tests += SurveyTests(result, by_measure[0].scores, remedies).all()
    table = pd.DataFrame([*map(vars, tests), *result.record.get("unit_tests", [])])
    kinds = table["kind"].value_counts()
    shares = pd.Series({kind: _SHARES.get(str(kind), 1) for kind in kinds.index})
    limit = table["kind"].map(FALSE_ALARM_RATE * shares / shares.sum() / kinds)
    table.insert(4, "alarm", (table["p_value"] < limit) & table.pop("matters"))
    return table.rename(columns={"kind": "test"})


def summary(result: Result, measures: Sequence[HeldOut], tests: pd.DataFrame) -> dict[str, Any]:
    """``misfit`` is None where there is no alarm, but too few areas for that to mean much."""
    survey, own = result.program.survey, measures[0]
    alarms = [
        f"{str(row.test).capitalize()}{f' ({row.subject!s})' * bool(row.subject)}: "
        f"{row.departure!s}. {row.remedy!s}"
        for row in tests[tests["alarm"]].itertuples()
    ]
    rows, has = own.observations.rows, ~np.isnan(own.residuals)
    is_enough = len(np.unique(survey.keys.codes("area")[rows])) >= FEWEST_AREAS
    covered = pd.Series(np.abs(own.residuals) < normal_multiplier(0.95))[has]
    population = result.program.row_constants().get("population")
    variance = np.diagonal(own.marginal.equations.covariances.errors, axis1=1, axis2=2)
    size = pd.Series(-variance[own.marginal.place] if population is None else population[rows])[has]
    fifth = np.ceil(5 * size.rank(method="first", pct=True) - 1e-9)
    return {
        "misfit": bool(alarms) or (False if is_enough else None),
        "alarms": alarms,
        "held_out_coverage": float(covered.mean()),
        "held_out_coverage_by_size": covered.groupby(fifth).mean().tolist(),
    }


def in_words(summary: Mapping[str, Any]) -> str:
    if "left_out" in summary:
        return str(summary["left_out"])
    n = len(summary["alarms"])
    found = {
        True: f"{n} alarm{'s' * (n > 1)} of misfit.",
        False: "No test raises an alarm, but none can see a bias in the survey itself.",
        None: f"With under {FEWEST_AREAS} sampled areas, the tests would miss most faults.",
    }
    covered = f"{summary['held_out_coverage']:.0%} of held-out estimates lie in their 95% intervals"
    return f"{found[summary['misfit']]} {covered}."
