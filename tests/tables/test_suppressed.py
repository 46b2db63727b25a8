"""Reading suppressed counts, and the exports of CDC WONDER."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import pysae
from tests.support.cases import prepare

MODEL = pysae.FayHerriot("cases ~ 1", area="area", family="poisson", exposure="n")
pytestmark = pytest.mark.filterwarnings("ignore:.* is suppressed in")


def table_with(*cells):
    cases = [*cells, 14, 31, 22, 10]
    return pd.DataFrame({"area": range(len(cases)), "cases": cases, "n": 1000})


def first_bounds(table, model=MODEL):
    counts = prepare(model, table).survey.counts
    return counts.cases[0], counts.most[0]


@pytest.mark.parametrize(
    ("text", "bounds"),
    [("<10", (0, 9)), ("< 5", (0, 4)), ("<=5", (0, 5)), ("\u22645", (0, 5)), ("1-9", (1, 9))],
)
def test_a_bound_needs_no_option(text, bounds):
    assert first_bounds(table_with(text)) == bounds


def test_where_zeros_are_given_a_suppressed_count_is_not_zero():
    with pytest.warns(UserWarning, match="gives its zeros, so <10 is read as 1 to 9"):
        assert first_bounds(table_with("<10", 0)) == (1, 9)
    with pytest.warns(UserWarning, match="unclear whether that text may be 0"):
        assert first_bounds(table_with("<10", 0, 4)) == (0, 9)
    assert first_bounds(pysae.read(table_with("<10", 0), censored={"<10": [0, 9]})) == (0, 9)


@pytest.mark.parametrize("code", ["Suppressed", "*", -1])
@pytest.mark.parametrize("is_file", [False, True])
def test_another_text_takes_its_bounds_from_the_option(code, is_file, tmp_path):
    source = table_with(code)
    if is_file:
        source.to_csv(source := tmp_path / "counts.csv", index=False)
    assert first_bounds(pysae.read(source, censored={code: [1, 9]})) == (1, 9)


@pytest.mark.parametrize(
    "censored", [["Suppressed"], {"S": [9, 1]}, {"S": [1]}, {"S": [0.5, 3]}, {"": [1, 9]}, {"S": 9}]
)
def test_bounds_that_are_none_are_refused(censored):
    with pytest.raises(pysae.InputError, match="censored"):
        pysae.read(table_with("S"), censored=censored)


def test_blanks_above_a_threshold_are_suspected(recwarn):
    cases = np.random.default_rng(0).poisson(11, 200).astype(object)
    table = pd.DataFrame({"area": range(200), "cases": cases, "n": 1000})
    prepare(MODEL, table.assign(cases=table.cases.mask(table.area % 3 == 0)))
    assert not recwarn
    with pytest.warns(UserWarning, match="no count under 10. If those rows were suppressed"):
        prepare(MODEL, table.assign(cases=table.cases.mask(table.cases < 10, "**")))
    with pytest.raises(pysae.InputError, match="both missing and censored"):
        pysae.read(table, missing=["**"], censored={"**": [0, 9]})


def test_each_refusal_gives_the_remedy():
    with pytest.raises(pysae.InputError, match="give its bounds with censored"):
        prepare(MODEL, table_with("Suppressed"))
    with pytest.raises(pysae.InputError, match="can only be the response, in a model of counts"):
        prepare(pysae.FayHerriot("cases ~ 1", area="area", se="n"), table_with("<10"))
    with pytest.raises(pysae.InputError, match="at most 200 possible values"):
        prepare(MODEL, table_with("<5000"))
    with pytest.warns(UserWarning, match="no cases for certain in any row"):
        prepare(MODEL, table_with().assign(cases="<10"))


def test_the_command_takes_the_option_and_warns_of_missing(cli):
    table_with("Suppressed", "Suppressed").to_csv("counts.csv", index=False)
    command = "fit counts.csv --model fh --area area --family poisson --exposure n --method ml"
    command = [*command.split(), "--formula", "cases ~ 1", "--force", "--out", "out"]
    found = cli(*command, "--censored", "Suppressed=1-9")
    assert found.status == 0 and "run high" not in found.out + found.err
    saved = pysae.load("out/fit.nc")
    assert saved.estimates().censored.tolist() == [True] * 2 + [False] * 4
    assert "undo the agency" in Path("out/report.html").read_text()
    assert np.isfinite(pysae.check(saved).observations.residual).all()
    found = cli(*command, "--missing", "Suppressed")
    assert "estimates run high" in found.out + found.err
    assert "TEXT=A-B" in cli(*command, "--censored", "Suppressed").err


def wonder_export(path, shown="True"):
    """Simulated counts, in the layout of an export."""
    lines = [
        '"Notes"\t"County"\t"County Code"\tDeaths\tPopulation\tCrude Rate',
        '\t"A County, AL"\t"01001"\tSuppressed\t52000\tSuppressed',
        '\t"B County, AL"\t"01003"\t14\t180000\tUnreliable',
        '\t"C County, AL"\t"01005"\t41\t310000\t13.2',
        '\t"D County, AL"\t"01007"\tMissing\tMissing\tMissing',
        '\t"E County, AL"\t"01009"\t25\t150000\t16.7',
        '"Total"\t\t\t83\t692000\t12.0',
        '"---"',
        '"Dataset: Simulated deaths"',
        f'"Show Suppressed: {shown}"',
    ]
    path.write_bytes("\r\n".join(lines).encode())
    return path


@pytest.mark.filterwarnings("ignore:Rows .* taken for footnotes")
def test_an_export_of_cdc_wonder_is_read_as_it_comes(tmp_path, recwarn):
    options = {"area": "County Code", "family": "poisson", "exposure": "Population"}
    model, path = pysae.FayHerriot("Deaths ~ 1", **options), wonder_export(tmp_path / "all.txt")
    survey = prepare(model, path).survey
    assert survey.keys.levels("area") == ["01001", "01003", "01005", "01007", "01009"]
    np.testing.assert_array_equal(survey.counts.cases, [0, 14, 41, np.nan, 25])
    np.testing.assert_array_equal(survey.counts.most, [9, 14, 41, np.nan, 25])
    assert first_bounds(pysae.read(path, censored={"Suppressed": [1, 9]}), model) == (1, 9)
    said = " ".join(str(each.message) for each in recwarn)
    assert "total is left out, in row 7" in said and "run high" not in said
    with pytest.warns(UserWarning, match="without any row that has a suppressed count"):
        prepare(model, wonder_export(tmp_path / "some.txt", "False"))
