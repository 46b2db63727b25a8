"""The recommended routes on a few surveys of real populations; the benchmark draws many more."""

import numpy as np
import pandas as pd
import pytest

import pysae
from benchmarks import real_designs, surveys

pytestmark = [pytest.mark.usefixtures("shared"), pytest.mark.filterwarnings("ignore:direct")]


@pytest.mark.slow
@pytest.mark.parametrize("design", surveys.DESIGNS)
def test_smoothed_sizes_match_the_errors_that_the_design_makes(design):
    population, tables = surveys.earners(), []
    for seed in range(20):
        records, arguments = surveys.DESIGNS[design](population, np.random.default_rng(seed))
        tables.append(
            pysae.direct(records, value="common", weight="weight", area="area", **arguments)
        )
    table = pd.concat(tables, ignore_index=True)
    truth = population.areas.common[table.area].to_numpy()
    squares = (table.direct - truth) ** 2 * table.smoothed_size / (truth * (1 - truth))
    # Each half has 500 squares, so a mean with a CV of about 6.5%.
    np.testing.assert_allclose(squares.groupby(table.n > table.n.median()).mean(), 1, atol=0.2)


@pytest.mark.slow
@pytest.mark.parametrize(("design", "outcome"), [("Two-stage", "mean"), ("Stratified", "common")])
def test_the_model_s_intervals_hold(design, outcome):
    (found,) = real_designs.study(
        surveys.earners(), surveys.DESIGNS[design], outcome, [real_designs.RECOMMENDED], 8
    ).values()
    assert abs(found["bias"]) < 0.02 + 2 * found["bias_se"]
    assert found["rmse"] < 0.7 * found["direct_rmse"]
    # A survey's areas are covered or missed together, so 8 surveys leave an SD of about 2 points.
    assert found["coverage"] > 0.88


def test_the_scores_see_a_planted_bias_and_narrow_intervals():
    rng = np.random.default_rng(0)
    rows = pd.DataFrame(
        {"survey": np.repeat(range(40), 50), "truth": 10.0, "n": 1, "is_large": True}
    )
    noise = rng.normal(size=len(rows))
    shared_error = pd.Series(noise).groupby(rows.survey).transform("mean")
    estimate = 10.5 + noise
    rows = rows.assign(direct=10 + 2 * noise, estimate=estimate, lower=estimate - 1)
    rows = rows.assign(upper=estimate + 1, mean_error=shared_error, whole_error=0.0)
    found = real_designs.scores(rows)
    assert found["bias"] == pytest.approx(0.05)
    assert (found["rmse"], found["direct_rmse"]) == pytest.approx((1.25**0.5, 2), rel=0.05)
    assert found["coverage"] == pytest.approx(0.625, abs=0.03) and found["by_estimate"][5] < 0.05
