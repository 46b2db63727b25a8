"""A benchmarked fit, labels and revisions."""

import numpy as np
import pandas as pd
import pytest

import pysae
from tests.support.panels import KEYS, one_year, small_panel

MODEL = pysae.FayHerriot("y ~ x", area="area", se="se", label="name")


@pytest.fixture
def areas():
    return one_year().assign(name=lambda each: "Town " + each.area)


@pytest.mark.parametrize("exact", [False, True])
@pytest.mark.parametrize("kind", [dict, pd.Series])
def test_all_that_is_published_follows_a_partial_benchmark(areas, kind, exact, tmp_path):
    fit = pysae.fit(MODEL, areas, method="reml")
    before, north = fit.estimates(), areas.region == "north"
    total = 1.15 * before.estimate[north].sum()
    fit.benchmarked(kind({"north": total}), "region", exact=exact).save(tmp_path / "fit.nc")
    moved = pysae.load(tmp_path / "fit.nc")
    after = moved.estimates(max_cv=0.04)
    np.testing.assert_allclose(after.estimate, before.estimate * np.where(north, 1.15, 1))
    assert after.name.tolist() == areas.name.tolist()
    assert after.high_cv.tolist() == (after.sd / after.estimate > 0.04).tolist()
    assert moved.aggregate("region").set_index("region").estimate["north"] == pytest.approx(total)
    assert moved.ranks()["rank"].tolist() == after.estimate.rank(ascending=False).tolist()
    row = north.idxmax()
    assert moved.exceedance(after.estimate[row]).probability[row] == pytest.approx(0.5, abs=0.05)
    with pytest.raises(pysae.InputError, match="benchmarked already"):
        moved.benchmarked(total)


def test_totals_may_cover_one_year():
    fit = pysae.fit(pysae.Longitudinal.spm("y ~ x", **KEYS), small_panel(), method="reml")
    before = fit.estimates()
    total = 1.01 * before.estimate[before.year == 2004].sum()
    after = fit.benchmarked({2004: total}).estimates()
    np.testing.assert_allclose(
        after.estimate, before.estimate * np.where(before.year == 2004, 1.01, 1)
    )


def test_revisions_name_the_area_that_moved(areas, cli):
    earlier = pysae.fit(MODEL, areas, method="reml")
    row = areas.se.idxmin()
    fit = pysae.fit(MODEL, areas.assign(y=areas.y + 400 * (areas.index == row)), method="reml")
    table, (then, now) = (
        pysae.compare({"new": fit}, earlier),
        (earlier.estimates(), fit.estimates()),
    )
    np.testing.assert_allclose(table.z, (now.estimate - then.estimate) / np.hypot(now.sd, then.sd))
    assert table.name[table.unexplained].tolist() == [areas.name[row]]
    assert not pysae.compare({"same": earlier}, earlier).unexplained.any()
    other = pysae.fit(pysae.FayHerriot("truth ~ x", area="area", se="z"), areas, method="reml")
    with pytest.warns(UserWarning, match="estimates truth, but the earlier fit y"):
        pysae.compare({"other": other}, earlier)
    earlier.save("earlier.nc")
    fit.save("new.nc")
    assert cli("compare", "new.nc", "--truth", "earlier.nc", "--out", "out").status == 0
    np.testing.assert_allclose(pd.read_csv("out/revisions.csv").z, table.z)


def test_a_notebook_shows_a_summary_with_labels_escaped(areas):
    fit = pysae.fit(MODEL, areas.assign(name="<b>" + areas.name), method="reml")
    shown = fit._repr_html_()
    assert "&lt;b&gt;Town" in shown
    assert f"{len(areas)} areas" in shown
    assert "held-out" in pysae.check(fit)._repr_html_()


def test_one_total_does_not_serve_two_groups(areas):
    fit = pysae.fit(MODEL, areas.assign(half=areas.index % 2), method="reml")
    with pytest.raises(pysae.InputError, match="Give a table of totals, with half and total"):
        fit.benchmarked(1000, by="half")
