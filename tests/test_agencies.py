"""The agencies' own files give the tidy tables beside them."""

from pathlib import Path

import pandas as pd
import pytest

import pysae
from pysae import agencies
from pysae.study.plan import read_study


def tidy(shared, name):
    return pd.read_csv(shared / f"data/{name}.csv", dtype={"fips": str})


@pytest.mark.parametrize(
    ("reader", "file", "name", "n_rows"),
    [
        ("cps", "h08.xls", "cps_median_hh_income", 51 * 35),
        ("irs", "irs.xls", "irs_agi", 1632),
        ("irs", "irs.csv", "irs_agi", 1632),
        ("bea", "SAINC1__ALL_AREAS_1929_2024.csv", "bea_per_capita_income", 3366),
    ],
)
def test_state_tables(shared, reader, file, name, n_rows):
    ours = getattr(agencies, reader)(shared / "data/agency_files" / file).set_index(
        ["state", "year"]
    )
    theirs = tidy(shared, f"states/{name}").set_index(["state", "year"])
    theirs = theirs[theirs.index.isin(ours.index)].drop(columns="table_edition", errors="ignore")
    assert len(theirs) == n_rows
    pd.testing.assert_frame_equal(ours.loc[theirs.index, theirs.columns], theirs, check_dtype=False)


def test_acs_exports(shared):
    folder = shared / "data/agency_files"
    columns = {"acs1_mhi": "HC01_EST_VC13", "acs1_mhi_moe": "HC01_MOE_VC13"}
    ours = agencies.acs(folder / "ACS_16_1YR_S1901_with_ann.csv", columns).set_index("fips")
    theirs = (
        tidy(shared, "counties/county_income_panel_2005_2017")
        .query("year == 2016")
        .set_index("fips")
    )
    pd.testing.assert_frame_equal(
        ours.loc[theirs.index, list(columns)], theirs[list(columns)], check_dtype=False
    )
    assert ours.name["35013"] == "Doña Ana County, New Mexico"
    hispanic = agencies.acs(
        folder / "ACS_16_5YR_B01001I_with_ann.csv", {"n": "HD01_VD01", "moe": "HD02_VD01"}
    )
    assert hispanic[["n", "moe"]][:2].to_numpy().tolist() == [[331567, "*****"], [684, 186]]
    poverty = agencies.acs(
        folder / "ACSST1Y2023.S1701-Data.csv", {"n": "S1701_C01_001E", "few": "S1701_C01_017E"}
    )
    assert (poverty.fips[0], poverty.n[0], poverty.few.isna()[0]) == ("01", 4960839, True)


def test_a_study_builds_the_panel_from_the_agencies_files(shared, tmp_path, state_panel):
    Path(tmp_path / "study.toml").write_text("""
        [tables.tax]
        table = "irs.xls"
        agency = "irs"
        [tables.panel]
        table = "h08.xls"
        agency = "cps"
        where = { year = [1995, 1996, 1997, 1998, 1999] }
        join = [{ table = "tax", on = ["state", "year"], columns = { irs_mean_agi = "mean_agi" } }]
        [[model]]
        model = "spm"
        table = "panel"
        formula = "median_hh_income ~ irs_mean_agi"
        area = "state"
        time = "year"
        se = "se"
    """)
    (job,) = read_study(tmp_path / "study.toml", shared / "data/agency_files", {}).jobs
    renamed = state_panel.rename(columns={"cps_median": "median_hh_income", "cps_se": "se"})
    ours, theirs = (
        pysae.fit(job.model, t, method="reml").estimates() for t in (job.table, renamed)
    )
    pd.testing.assert_frame_equal(ours, theirs)


BEA = "GeoFIPS,TableName,LineCode,Description,2020\n{0},{1},2,People,5\n{0},{1},3,{2},46\n"


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        (("10180", "MAINC1", "Per capita"), "TableName MAINC1"),
        (("01001", "CAINC1", "Per capita"), "not states"),
        (("01000", "", "GDP"), "Line 3 .* is GDP"),
    ],
)
def test_another_of_the_beas_tables_is_refused(tmp_path, fields, message):
    (path := tmp_path / "bea.csv").write_text(BEA.format("01000", "SAINC1", "Per capita"))
    assert pysae.agencies.bea(path).per_capita_income.tolist() == [46]
    path.write_text(BEA.format(*fields))
    with pytest.raises(pysae.InputError, match=message):
        pysae.agencies.bea(path)


@pytest.mark.parametrize("section", ["[tables.t]", "[[model]]"])
def test_missing_reaches_an_agencys_file_from_either_section(tmp_path, section):
    rows = '0500000US01001,A,"250,000+",***\n0500000US01003,B,50000,4000\n'
    (tmp_path / "acs.csv").write_text(f"GEO_ID,NAME,B1_1E,B1_1M\n{rows}")
    text = """
    [tables.t]
    table = "acs.csv"
    agency = "acs"
    columns = { y = "B1_1E", moe = "B1_1M" }
    [[model]]
    table = "t"
    model = "fh"
    formula = "y ~ 1"
    area = "fips"
    moe = "moe"
    """
    (study := tmp_path / "study.toml").write_text(text)
    with pytest.raises(pysae.InputError, match="list the text under missing"):
        read_study(study, None, {})
    study.write_text(text.replace(section, f'{section}\nmissing = ["250,000+"]'))
    assert read_study(study, None, {}).jobs[0].table.frame.y.isna().tolist() == [True, False]
