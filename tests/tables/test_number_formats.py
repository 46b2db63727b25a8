"""A number keeps its value on every way from a file to a fit."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import pysae
from pysae.study.plan import read_study
from pysae.study.running import prepare_jobs
from tests.support.cases import prepare
from tests.support.panels import one_year, three_outcomes

MODEL = pysae.FayHerriot("y ~ x", area="area", se="se")
STUDY = """
[tables.both]
table = "survey.csv"
decimal = ","
join = [{ table = "other.csv", decimal = ",", on = ["area", "kind"], columns = { x = "x" } }]

[[model]]
model = "multivariate"
table = "both"
formula = "y ~ x"
area = "area"
outcome = "kind"
se = "se"
composite = { name = "both", weights = { q = 0.5, r = 0.5 } }
"""


def in_thousands(frame):
    """Whole numbers from 1,000, and the same written as 1.000."""
    frame = frame.assign(**{c: (1000 + 9 * frame[c].abs()).round() for c in ("y", "se", "x")})
    texts = {
        c: frame[c].map(lambda v: f"{v:,.0f}".replace(",", "."), na_action="ignore")
        for c in ("y", "se", "x")
    }
    return frame, frame.assign(**texts)


def test_parquet_and_dataframes(tmp_path):
    frame, texts = in_thousands(one_year())
    texts.to_parquet(tmp_path / "areas.parquet")
    np.testing.assert_array_equal(pysae.read(tmp_path / "areas.parquet", decimal=",").y, frame.y)
    dollars = frame.assign(y=frame.y.map("${:,.2f}".format, na_action="ignore"))
    found, expected = (prepare(MODEL, each).survey.direct for each in (dollars, frame))
    np.testing.assert_array_equal(found, expected)


def test_what_is_unclear_stays_unclear_after_reading(tmp_path):
    _, texts = in_thousands(one_year())
    texts[["area", "y", "se", "x"]].to_csv(tmp_path / "areas.csv", sep=";", index=False)
    with pytest.warns(UserWarning, match="is left as text"):
        frame = pysae.read(tmp_path / "areas.csv")
    with pytest.raises(pysae.InputError, match="decimal mark"):
        prepare(MODEL, frame)


def test_joins_and_composites(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    complete = three_outcomes().groupby("area").filter(lambda rows: len(rows) == 3)
    frame, texts = in_thousands(complete)
    texts[["area", "kind", "y", "se"]].to_csv("survey.csv", sep=";", index=False)
    texts[["area", "kind", "x"]].to_csv("other.csv", sep=";", index=False)
    Path("study.toml").write_text(STUDY)
    (prepared,) = prepare_jobs(read_study(Path("study.toml"), None, {})).values()
    survey = prepared.survey
    found = survey.keys.frame().assign(y=survey.direct, x=survey.covariate("x"))
    for column in ("y", "x"):
        ours, given = (f.pivot(index="area", columns="kind", values=column) for f in (found, frame))
        np.testing.assert_allclose(ours[["p", "both"]].T, [given.p, (given.q + given.r) / 2])


def test_codes_for_no_value_are_not_averaged_or_taken_for_a_category():
    frame = three_outcomes().groupby("area").filter(lambda rows: len(rows) == 3)
    frame.loc[frame.index[frame.kind == "q"][0], "x"] = -666666666
    model = pysae.Multivariate("y ~ x", area="area", outcome="kind", se="se")
    assert pysae.fay.composite(model, frame, {"q": 0.5, "r": 0.5}, "both").x.isna().sum() == 1
    areas = one_year()
    areas["group"] = pd.Series(["NA", *["1", "2"] * len(areas)][: len(areas)], areas.index)
    with pytest.raises(pysae.InputError, match="group is missing"):
        prepare(pysae.FayHerriot("y ~ C(group)", area="area", se="se"), areas)
