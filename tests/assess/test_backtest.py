from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest

import pysae
from pysae.assess import backtesting
from tests.support.panels import KEYS, small_panel

MODELS = {
    "Anchored": pysae.Anchored("y ~ x", anchor="copy", **KEYS),
    "FH": pysae.FayHerriot("y ~ x", area="area", se="se"),
}


def with_census():
    frame = small_panel(10)
    census = frame.truth.where(frame.year.isin([2001, 2004]))
    return frame.assign(census=census, copy=census)


@pytest.mark.filterwarnings("ignore:There is no direct estimate")
@pytest.mark.slow
def test_no_hidden_value_changes_an_estimate(monkeypatch):
    real, estimates = backtesting.fit_known, []

    def recording(*arguments):
        estimates.append(real(*arguments))
        return estimates[-1]

    monkeypatch.setattr(backtesting, "fit_known", recording)
    frame = with_census()
    altered = frame.copy()
    altered.loc[frame.year == 2004, ["census", "copy"]] *= 1.5
    altered.loc[frame.year > 2004, ["y", "x", "se"]] *= 3
    with ThreadPoolExecutor(1) as executor:
        first, second = (
            pysae.backtest(MODELS, f, "census", executor=executor) for f in (frame, altered)
        )
    assert len(estimates) == 6
    for before, after in zip(estimates[:3], estimates[3:], strict=True):
        pd.testing.assert_frame_equal(before.values, after.values, check_exact=True)
    table = first.set_index(["year", "model"])
    assert "two times" in table.problem[2001, "Anchored"]
    assert table.asd[2004, "Anchored"] < second.set_index(["year", "model"]).asd[2004, "Anchored"]
    anchored = estimates[0].keys.frame().assign(estimate=estimates[0].values.estimate).merge(frame)
    errors = (anchored.estimate - anchored.truth).groupby(anchored.year)
    assert table.asd[2004, "Anchored"] == pytest.approx((errors.get_group(2004) ** 2).mean())
    np.testing.assert_allclose(errors.get_group(2001), 0, atol=1e-9)


def test_the_command(cli):
    with_census().to_csv("panel.csv", index=False)
    options = [
        "--model",
        "fh",
        "--formula",
        "y ~ x",
        "--area",
        "area",
        "--se",
        "se",
        "--time",
        "year",
    ]
    result = cli(
        "backtest", "panel.csv", *options, "--method", "reml", "--truth", "census", "--out", "out"
    )
    table = pd.read_csv("out/backtest.csv")
    assert result.status == 0
    assert table[["year", "model"]].to_numpy().tolist() == [
        [y, m] for y in (2001, 2004) for m in ("direct", "fh")
    ]


def test_a_truth_among_the_covariates_is_refused():
    model = pysae.FayHerriot("y ~ census", area="area", se="se")
    with pytest.raises(pysae.InputError, match="covariate census is missing"):
        pysae.backtest({"cheat": model}, with_census(), "census", time="year")
