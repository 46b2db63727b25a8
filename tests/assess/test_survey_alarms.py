"""Each wrong route from records to a model raises its alarm, and the smoothed route raises none."""

import numpy as np
import pandas as pd
import pytest

import pysae
from tests.direct.test_smoothing import villages
from tests.support.records import DESIGN

pytestmark = pytest.mark.filterwarnings("ignore")


def alarms(table, method="hb", **options):
    model = pysae.FayHerriot(options.pop("formula", "direct ~ 1"), area="area", **options)
    effort = {"chains": 2, "draws": 300} if method == "hb" else {}
    fit = pysae.fit(model, table, method=method, **effort)
    return pysae.check(fit).tests.query("alarm").set_index("test"), fit.estimates()


def rare_rates(n_areas, rate, spread):
    """Weights that vary, but have nothing to do with the values."""
    rng, area = np.random.default_rng(0), np.repeat(np.arange(n_areas), 40)
    records = pd.DataFrame({"area": area, "w": rng.lognormal(0, spread, len(area))})
    records["y"] = rng.random(len(area)) < rate * rng.lognormal(0, 0.3, n_areas)[area]
    return pysae.direct(records, value="y", weight="w", area="area")


@pytest.mark.slow
def test_sizes_that_follow_a_rare_rate():
    table = rare_rates(200, 0.04, 0.7)
    found, estimates = alarms(table, family="binomial", size="effective_size")
    assert estimates.estimate.mean() < 0.9 * table.direct.mean()
    assert {"overall mean", "sizes follow estimates"} <= set(found.index)
    assert f"own average {table.direct.mean():.4g}" in found.departure["overall mean"]
    assert "smoothed_size" in found.remedy["overall mean"]
    found, estimates = alarms(table, family="binomial", size="smoothed_size")
    assert found.empty and estimates.estimate.mean() == pytest.approx(table.direct.mean(), rel=0.03)


def test_a_logit_of_few_cases_departs_from_the_survey_s_mean():
    found, _ = alarms(rare_rates(200, 0.06, 0.2), "reml", transform="logit", size="smoothed_size")
    assert found["size"]["overall mean"] > 1 and '"binomial"' in found.remedy["overall mean"]


def test_smoothed_errors_with_a_size_that_matters():
    rng = np.random.default_rng(0)
    table = pd.DataFrame({"area": range(200), "n": rng.lognormal(3, 1, 200)})
    table["smoothed_se"] = 4 / np.sqrt(table.n)
    table["direct"] = rng.normal(np.log(table.n), np.hypot(0.5, table.smoothed_se))
    shuffled = table.sample(frac=1, random_state=0)
    found, _ = alarms(shuffled, "reml", se="smoothed_se")
    assert "log of their population" in found.remedy["overall mean"]
    assert alarms(shuffled, "reml", se="smoothed_se", formula="direct ~ log(n)")[0].empty


@pytest.mark.slow
def test_one_case_in_a_tiny_sample_is_no_departure():
    table = pd.DataFrame({"area": range(40), "size": [1.1, *[400] * 39], "direct": 0.02})
    table["direct"] = [1, *np.random.default_rng(0).binomial(400, 0.02, 39) / 400]
    assert "overall mean" not in alarms(table, family="binomial", size="size")[0].index


def test_errors_on_few_degrees_of_freedom():
    table = pysae.direct(villages(n_areas=150)[0], **DESIGN).assign(x=lambda f: f.area)
    common = {"method": "reml", "formula": "direct ~ x"}
    by_gvf = {"se": "direct_se", "gvf": "offset(-log(n))"}
    assert "smoothed_se" in alarms(table, **common, **by_gvf)[0].remedy["degrees of freedom"]
    assert "degrees of freedom" not in alarms(table.assign(df=30), **common, **by_gvf)[0].index
    assert alarms(table, **common, se="smoothed_se")[0].empty
