"""A study's levels of larger areas, its subgroups, and each model's own totals."""

import json
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import pysae
from tests.support.lattices import lattice, squares
from tests.support.panels import by_sex

STUDY = """
table = "areas.csv"
method = "reml"
map = "map.json"
ranks = true
contrast = ["m", "f"]
benchmark = { total = 35, weights = "z" }
model = [{ model = "fh", formula = "y ~ x + C(sex)", area = "area", subgroup = "sex", se = "se" }]
"""
LEVELS = """
aggregate = [
    { name = "standardised", by = "area", standard = { f = 1, m = 3 } },
    { by = ["side", "sex"], weights = "z" },
    { weights = "z" },
]
"""


@pytest.fixture
def frame(cli):
    frame = lattice(5)[0].assign(side=lambda each: each.area.str[-1] < "2", z=5.0)
    (frame := by_sex(frame)).to_csv("areas.csv", index=False)
    Path("map.json").write_text(json.dumps(squares(5)))
    Path("study.toml").write_text(STUDY + LEVELS)
    return frame


def test_the_levels_add_up_after_the_benchmark(cli, frame):
    assert cli("run", "study.toml", "--out", "out").status == 0
    rows, sides, whole, standardised = (
        pd.read_csv(f"out/{name}.csv")
        for name in ("benchmarked", "estimates_side_sex", "estimates_all", "estimates_standardised")
    )
    sums = (
        frame.assign(total=frame.z * rows.estimate).groupby(["side", "sex"])[["total", "z"]].sum()
    )
    np.testing.assert_allclose(sides.estimate, sums.total / sums.z)
    assert np.average(sides.estimate, weights=sums.z) == pytest.approx(35)
    assert whole.estimate.item() == pytest.approx(35)
    women, men = (own.estimate.to_numpy() for _, own in rows.groupby("sex"))
    np.testing.assert_allclose(standardised.estimate, (women + 3 * men) / 4)
    np.testing.assert_allclose(pd.read_csv("out/contrasts.csv").difference, men - women)
    assert len(pd.read_csv("out/contrasts_side_sex.csv")) == 2
    assert sorted(pd.read_csv("out/ranks_standardised.csv")["rank"]) == list(range(1, 26))
    Path("study.toml").write_text(STUDY)
    assert cli("run", "study.toml", "--out", "out", "--force").status == 0
    assert not list(Path("out").glob("*_*.csv"))


def test_the_command_takes_levels(cli, frame):
    Path("shares.csv").write_text("sex,share\nf,1\nm,3\n")
    command = "fit areas.csv --model fh --area area --subgroup sex --se se --method reml --out out "
    command += "--aggregate side --aggregate all --aggregate-weights z --standard shares.csv"
    assert cli(*command.split(), "--formula", "y ~ C(sex)").status == 0
    fit = pysae.load("out/fit.nc")
    for name, by in {"side": "side", "all": None}.items():
        expected = fit.aggregate(by, "z", standard={"f": 1, "m": 3}).estimate
        np.testing.assert_allclose(pd.read_csv(f"out/estimates_{name}.csv").estimate, expected)
    fit.aggregated("side", "z").save("sides.nc")
    for saved, words in {"out": "Larger areas: side", "sides.nc": "means weighted by z"}.items():
        assert cli("report", saved, "--out", "again", "--force").status == 0
        assert words in Path("again/report.html").read_text()


@pytest.mark.xdist_group("browser")
@pytest.mark.slow
def test_the_reader_chooses_the_subgroup(cli, frame, opened):
    assert cli("run", "study.toml", "--out", "out").status == 0
    (page, events), rows = opened("out/report.html"), pd.read_csv("out/benchmarked.csv")
    box = page.locator(".estimates").first
    for sex in "mf":
        box.locator(".chooser select").select_option(f"sex {sex}")
        assert box.locator("tbody tr:visible td:nth-child(2)").all_inner_texts() == [sex] * 25
        assert box.locator("h3:visible").first.inner_text() == f"Maps, sex {sex}"
        box.locator(".maps:visible use").first.hover()
        own = rows.query(f"area == 'r0c0' and sex == '{sex}'").estimate.item()
        assert float(page.inner_text("#tip").split()[1]) == pytest.approx(own, abs=0.006)
    box.get_by_role("button", name="Model estimate", exact=True).click()
    box.get_by_role("searchbox").fill("r1c")
    assert box.locator("tbody tr:visible td:nth-child(2)").all_inner_texts() == ["f"] * 5
    box.locator(".chooser select").select_option("All, in the table")
    assert box.locator("tbody tr:visible").count() == 10
    assert (
        page.locator(".level").nth(1).locator(".maps:visible svg").first.locator("use").count() == 2
    )
    assert events == []


def test_one_total_is_not_shared_by_different_quantities(cli, frame):
    frame.assign(other=3 * frame.y).to_csv("areas.csv", index=False)
    other = '{ name = "b", model = "fh", formula = "other ~ C(sex)", area = "area", se = "se", '
    for own, status in [("", 2), (", benchmark = false", 0)]:
        Path("study.toml").write_text(STUDY.replace("}]", f'}}, {other}subgroup = "sex"{own} }}]'))
        found = cli("run", "study.toml", "--out", "out")
        assert (found.status, "would give one total to fh and to b" in found.err) == (
            status,
            bool(status),
        )
    assert set(pd.read_csv("out/benchmarked.csv").model) == {"fh"}


@pytest.mark.slow
def test_each_indicator_has_its_own_total(cli, shared):
    shutil.copytree(
        shared / "faults/subgroups/study-benchmarks-gap-to-head-count", ".", dirs_exist_ok=True
    )
    assert (
        "the share of income under 3,000 and the poverty gap"
        in cli("run", "study.toml", "--out", "out").err
    )
    text = Path("study.toml").read_text() + "benchmark = { total = 0.05 }\n"
    text = text.replace("threshold = 3000\n", 'method = "reml"\n')
    text = text.replace("indicator =", "threshold = 3000\nindicator =")
    Path("own.toml").write_text(text + '[[model]]\nname = "gini"\nindicator = "gini"\n')
    found = cli("run", "own.toml", "--out", "out")
    assert found.status == 0 and "gini is left out of the study's aggregates" in found.err
    means = pd.read_csv("out/aggregates.csv").groupby("model").estimate.mean()
    assert means.to_dict() == pytest.approx({"head count": 0.185, "gap": 0.05}, rel=0.1)
