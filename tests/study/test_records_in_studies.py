"""Reading options reach every table, warnings of disclosure stay, and a saved fit stands alone."""

import json
from pathlib import Path

import h5py
import pandas as pd
import pytest

import pysae
from tests.direct.test_questions import FLAGS
from tests.support.fits import units
from tests.support.lattices import lattice
from tests.support.records import small_survey

UNITS = ["fit", "s.csv", "--model=unit-level", "--formula=y ~ x", "--area=area", "--method=reml"]
MODEL = {"model": "fh", "formula": "direct ~ 1", "area": "area", "se": "smoothed_se"}


@pytest.mark.parametrize("code", ["-99", "x=-99"])
def test_a_code_reaches_the_population(cli, code):
    population, sample = units()
    population.assign(x=population.x.mask(population.index < 2, -99)).to_csv("p.csv", index=False)
    sample.to_csv("s.csv", index=False)
    result = cli(*UNITS, "--population=p.csv", f"--missing={code}", "--out=out")
    assert result.status == 2 and "2 records of p.csv, in row 2 and 3" in result.err


@pytest.mark.slow
def test_the_population_takes_the_model_s_options_unless_it_has_its_own(cli):
    population, sample = units()
    sample.to_csv("s.csv", index=False, decimal=",", sep=";")
    population.assign(size=1).to_csv("alike.csv", index=False, decimal=",", sep=";")
    population.to_csv("own.csv", index=False)
    own = "--set=population={ table = 'own.csv', decimal = '.' }"
    first = cli(*UNITS, "--population=alike.csv", "--decimal=,", "--missing=size=9", "--out=a")
    assert first.status == 0 and "no column" not in first.err
    assert "no column of any" in cli(*UNITS, own, "--decimal=,", "--missing=z=9", "--out=b").err
    assert Path("a/estimates.csv").read_text() == Path("b/estimates.csv").read_text()


@pytest.mark.slow
def test_the_encoding_reaches_the_neighbours(cli):
    frame, edges = lattice(3)
    frame.assign(area="Łódź " + frame.area).to_csv("t.csv", index=False, encoding="cp1250")
    ("Łódź " + edges).to_csv("n.csv", index=False, encoding="cp1250")
    model = ["--model=fh", "--formula=y ~ 1", "--area=area", "--se=se", "--method=reml"]
    assert (
        cli("fit", "t.csv", *model, "--neighbours=n.csv", "--encoding=cp1250", "--out=o").status
        == 0
    )


@pytest.mark.parametrize("in_one_study", [True, False])
@pytest.mark.slow
def test_the_warning_of_disclosure_reaches_the_fit_and_the_report(cli, in_one_study):
    records = small_survey()
    records.loc[[0, 7], "area"], records.loc[[20, 40, 60], "area"] = "duo", "trio"
    records.to_csv("r.csv", index=False)
    model = "".join(f"{key} = {value!r}\n" for key, value in MODEL.items())
    direct = ", ".join(f"{k[2:]} = {v!r}" for k, v in zip(FLAGS[::2], FLAGS[1::2], strict=True))
    source = f"table = 'r.csv'\ndirect = {{ {direct} }}"
    if not in_one_study:
        cli("direct", "r.csv", *FLAGS, "--out=d")
        source = "table = 'd/direct.csv'"
    Path("s.toml").write_text(
        f"[tables.t]\n{source}\n[[model]]\ntable = 't'\nmethod = 'reml'\n{model}"
    )
    assert cli("run", "s.toml", "--out=out").status == 0
    texts = [Path(f"out/{name}").read_text() for name in ("report.html", "summary.json")]
    assert all(
        "one or two records for duo, so" in t for t in [*texts, str(pysae.load("out/fit.nc"))]
    )


@pytest.mark.parametrize("cell", ["asked at the blue house", "2020-77"])
def test_a_cell_that_is_no_time_is_named_by_its_row(cell):
    records = small_survey().assign(year=["2020-01", "2020-01", cell, *["2020-02"] * 117])
    with pytest.raises(pysae.InputError, match="year holds no time in row 3") as refusal:
        pysae.direct(records, value="y", weight="w", time="year")
    assert cell not in str(refusal.value)


@pytest.mark.parametrize("way", ["neighbours", "link"])
def test_loading_a_fit_opens_no_other_file(way, tmp_path):
    frame, edges = lattice(3)
    edges.to_csv(tmp_path / "edges.csv", index=False)
    fit = pysae.fit(pysae.FayHerriot("y ~ 1", area="area", se="se"), frame, method="reml")
    for name in ("fit.nc", "other.nc"):
        fit.save(tmp_path / name)
    with h5py.File(tmp_path / "fit.nc", "a") as file:
        if way == "link":
            del file["fit_0"]
            file["fit_0"] = h5py.ExternalLink(str(tmp_path / "other.nc"), "fit_0")
        else:
            record = json.loads(file["fit_0"].attrs["record"])
            record["model"]["neighbours"] = str(tmp_path / "edges.csv")
            file["fit_0"].attrs["record"] = json.dumps(record)
    with pytest.raises(pysae.InputError, match="not a fit saved by pysae"):
        pysae.load(tmp_path / "fit.nc")
    pd.testing.assert_frame_equal(pysae.load(tmp_path / "other.nc").estimates(), fit.estimates())
