import numpy as np
import pandas as pd
import pytest
import xarray as xr

import pysae
from pysae.results.posterior import summarise

pytestmark = [pytest.mark.newest, pytest.mark.xdist_group("small_fit")]


def test_estimates_follow_the_input_rows(small_fit, panel):
    table = small_fit.estimates()
    assert list(table) == [
        *("area", "year", "direct", "direct_se", "estimate", "sd", "lower", "upper", "cv"),
        "in_sample",
    ]
    pd.testing.assert_frame_equal(table[["area", "year"]], panel[["area", "year"]])
    np.testing.assert_allclose(table[["direct", "direct_se"]], panel[["y", "se"]])
    assert table.in_sample.equals(panel.y.notna())
    assert ((table.lower < table.estimate) & (table.estimate < table.upper)).all()
    assert (table.sd[table.in_sample] < table.direct_se[table.in_sample]).all()
    unsampled_area = table[table.area == "a3"].set_index("year").sd
    assert (unsampled_area.sort_index() > table[table.in_sample].groupby("year").sd.max()).all()
    assert ((table.estimate - panel.truth).abs() < 4 * table.sd).all()


def test_arviz_labels_match_the_estimates(small_fit):
    data = small_fit.to_arviz()
    for row in small_fit.estimates(level=0.8).itertuples():
        draws = data.posterior["theta"].sel(area=row.area, time=row.year).to_numpy()
        assert [draws.mean(), *np.quantile(draws, [0.1, 0.9])] == pytest.approx(
            [row.estimate, row.lower, row.upper]
        )
    assert list(data.posterior["term"].to_numpy()) == ["Intercept", "x"]
    assert set(data.posterior["area"].to_numpy()) == {f"a{n}" for n in range(1, 15)}
    assert data.sample_stats["diverging"].shape == data.posterior["area_sd"].shape


def test_parameters_match_arviz(small_fit):
    import arviz

    table = small_fit.parameters().set_index("parameter")
    assert list(table) == ["mean", "median", "sd", "lower", "upper", "rhat", "ess_bulk"]
    data = small_fit.to_arviz()
    row = table.loc["interaction_sd[2004]"]
    assert row["mean"] == pytest.approx(
        float(data.posterior["interaction_sd"].sel(time=2004).mean())
    )
    for column, function in {"rhat": arviz.rhat, "ess_bulk": arviz.ess}.items():
        found = function(data, var_names=["interaction_sd"])["interaction_sd"].sel(time=2004)
        assert row[column] == pytest.approx(float(found))
    assert small_fit.diagnostics()["max_rhat"] >= table.rhat.max()


def test_change_uses_the_joint_draws(small_fit):
    with pytest.warns(UserWarning, match=r"blank for a(2 and a5|5 and a2)"):
        table = small_fit.change(2001, 2007, level=0.9).set_index("area")
    theta = small_fit.to_arviz().posterior["theta"].sel(area="a7")
    before, after = (theta.sel(time=year).to_numpy() for year in (2001, 2007))
    percent = 100 * (after / before - 1)
    assert table.loc[
        "a7", ["change", "lower", "percent", "percent_upper"]
    ].tolist() == pytest.approx(
        [
            (after - before).mean(),
            np.quantile(after - before, 0.05),
            percent.mean(),
            np.quantile(percent, 0.95),
        ]
    )
    assert table.loc["a2"].isna().all()
    assert len(table) == 14


def test_change_needs_times_in_the_table(small_fit):
    with pytest.raises(pysae.InputError, match=r"no year 2003 .* add rows with a blank estimate"):
        small_fit.change(2001, 2003)


def test_a_saved_fit_opens_whole(small_fit, tmp_path):
    small_fit.save(tmp_path / "fit.nc")
    again = pysae.load(tmp_path / "fit.nc")
    pd.testing.assert_frame_equal(again.estimates(), small_fit.estimates())
    pd.testing.assert_frame_equal(again.parameters(), small_fit.parameters())
    xr.testing.assert_equal(again.to_arviz().posterior, small_fit.to_arviz().posterior)
    assert (again.model, again.diagnostics()) == (small_fit.model, small_fit.diagnostics())
    assert [path.name for path in tmp_path.iterdir()] == ["fit.nc"]


def test_other_files_are_refused(tmp_path):
    (tmp_path / "text.nc").write_text("area,y\n")
    xr.Dataset(attrs={"pysae_format": 99}).to_netcdf(tmp_path / "later.nc", engine="h5netcdf")
    for name, message in {"text": "not a fit", "later": "Upgrade", "absent": "no file"}.items():
        with pytest.raises(pysae.InputError, match=message):
            pysae.load(tmp_path / f"{name}.nc")


@pytest.mark.parametrize("n_draws", [2, 41, 4000])
def test_summaries_are_numpys(n_draws):
    draws = np.exp(np.random.default_rng(0).standard_normal((n_draws, 70)))
    draws[:, 3], draws[:, 4] = np.nan, 0.1
    before = draws.copy()
    found = summarise(draws, 0.9)
    expected = [draws.mean(axis=0), draws.std(axis=0, ddof=1), *np.quantile(draws, [0.05, 0.95], 0)]
    np.testing.assert_allclose(list(found.values()), expected, rtol=1e-11, atol=1e-13)
    np.testing.assert_array_equal(draws, before)
    assert found["sd"][4] == 0
