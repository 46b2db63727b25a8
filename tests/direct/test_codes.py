"""Codes that are not measurements get a warning or a refusal, and real records get none."""

import numpy as np
import pandas as pd
import pytest

import pysae
from pysae.tables.suspect_codes import likely_codes
from tests.direct.test_designs import BY_AREA, half_samples, run
from tests.direct.test_questions import FLAGS
from tests.support.records import small_survey, with_replicates

INCOMES = np.random.default_rng(0).lognormal(10, 0.8, 300).round()


@pytest.mark.parametrize(
    ("values", "codes"),
    [
        (INCOMES, [9999999]),
        (INCOMES, [9999998, 9999999]),
        (INCOMES, [99999] * 9),
        (INCOMES, [-9, -9, -1]),
        (INCOMES / 1e4, [999.9]),
        (np.arange(31), [77, 88, 99]),
        ([0, 1], [9]),
        ([1, 2], [7, 9]),
        ([1, 2, 3, 4, 5], [8, 9]),
        ([0, 1], [-9, -9]),
    ],
)
def test_codes_are_found(values, codes):
    assert likely_codes(np.r_[values, values, codes].astype(float)) == sorted(set(codes))
    assert likely_codes(np.r_[values, values].astype(float)) == []


@pytest.mark.parametrize(
    "values",
    [
        np.arange(100),
        np.arange(-2, 3),
        [-1, 0, 1],
        [0, 99],
        [1, 2, 3, 4, 5, 6, 7, 9],
        INCOMES - 2e4,
    ],
)
def test_measurements_are_not(values):
    assert likely_codes(np.repeat(values, 3).astype(float)) == []


@pytest.mark.parametrize(
    ("change", "options", "words"),
    [
        ({"y": lambda f: f.y.mask(f.index < 9, 999)}, {}, "y is 999 in 9 of 120 .* as y=999"),
        ({"y": lambda f: f.y.mask(f.index < 9, 1234)}, {}, "y has one value in 9 records"),
        ({"w": lambda f: f.w.mask(f.index < 9, 9999)}, {}, "w is 9999"),
        ({"y": lambda f: 1 + f.psu % 2}, {}, "always 1 or 2"),
        ({"area": lambda f: f.psu.mask(f.index < 60, -9)}, {}, "area has '-9' for 5.% of the"),
        ({"area": lambda f: f.psu.mask(f.index < 9, 999)}, {}, "as area=999"),
        ({"area": lambda f: f.psu.mask(f.index < 80, 0)}, {}, "area has '0'"),
        ({"area": lambda f: f.area.mask(f.index < 9, "Not identified")}, {}, "code for none"),
        ({"w": lambda f: f.w / f.w.mean()}, {"statistic": "total"}, "normalised"),
        (
            {"w": lambda f: (1.03e6 * f.w / f.w.mean()).round()},
            {"statistic": "total"},
            "normalised",
        ),
        ({"w": lambda f: f.w.mask(f.index < 9, 16.0**-65)}, {}, "w is 0 in 9 of"),
    ],
)
def test_each_kind_gets_its_warning(change, options, words):
    said = run(small_survey().assign(**change), **options)[1]
    assert pd.Series([said]).str.contains(words).item() and "1234" not in said


@pytest.mark.parametrize(
    ("change", "options"),
    [
        ({"area": lambda f: f.psu}, {}),
        ({"area": lambda f: 94 + f.psu}, {}),
        ({"w": lambda f: f.w / f.w.mean()}, {}),
        ({"w": 1}, {"statistic": "total"}),
        ({"w": lambda f: 100 * f.w / f.w.mean()}, {"statistic": "total"}),
    ],
)
def test_what_only_resembles_them_gets_none(change, options):
    assert not run(small_survey().assign(**change), **options)[1]


def test_a_bare_code_that_blanks_the_design_names_the_remedy(cli):
    records = small_survey()
    records.loc[:3, ["y", "w"]] = 77
    records.to_csv("r.csv", index=False)
    said = cli("direct", "r.csv", *FLAGS, "--missing=77", "--out=a").err
    assert "w is blank in 4" in said and "written as in y=77" in said
    assert "w is blank" not in cli("direct", "r.csv", *FLAGS, "--missing=y=77", "--out=b").err
    assert "written as in y=3" in cli("direct", "r.csv", *FLAGS, "--missing=3", "--out=c").err


@pytest.mark.parametrize("cells", [1, np.arange(120) * 1000, np.arange(120) % 2])
def test_a_flag_or_an_identifier_among_the_replicates_is_refused(cells):
    records, design = half_samples(0.3).assign(rep=cells), BY_AREA | {"replicate_type": "fay"}
    with pytest.raises(pysae.InputError, match=r'takes in rep, .* "rep\[0-9\]\*"'):
        run(records, design, replicates="rep*")
    assert not run(records, design, replicates="rep[0-9]*")[1]


def test_successive_differences_are_not_taken_for_fay_s():
    signs = np.random.default_rng(0).choice([-1, 1], (121, 80))
    records = with_replicates(small_survey(), 1 + np.diff(signs, axis=0) / 2**1.5)
    with pytest.raises(pysae.InputError, match="set replicate_type to sdr"):
        run(records, BY_AREA, replicates="rep*", replicate_type="fay")


def test_the_unit_level_model_warns_too():
    records = small_survey().assign(y=lambda f: f.y.mask(f.index < 5, 9999))
    model = pysae.UnitLevel("y ~ x", area="area", population=pd.concat([records] * 3))
    with pytest.warns(UserWarning, match="y is 9999 in 5 of 120"):
        pysae.fit(model, records, method="reml")


def test_real_records_have_none(shared):
    for path in (shared / "data/microdata").glob("*.csv*"):
        for column, cells in pd.read_csv(path).select_dtypes("number").items():
            assert likely_codes(cells.to_numpy(float)) == [], (path.name, column)
