"""Against R's survey on the California schools, and the Census Bureau's own figures."""

from dataclasses import replace
from functools import cache

import numpy as np
import pandas as pd
import pytest

import pysae
from pysae.design_based import estimation
from pysae.design_based.linearisation import linearisation
from pysae.design_based.replicate_scales import replication
from pysae.design_based.request import Request
from pysae.design_based.sample import read_sample
from pysae.design_based.statistics import estimates
from pysae.tables.records import open_records

pytestmark = pytest.mark.filterwarnings("ignore")
REPLICATED = {
    "clus1_jk1": ("apiclus1", {"replicate_type": "jk1", "fpc": "fpc"}),
    "strat_jkn": ("apistrat", {"replicate_type": "jkn", "strata": "stype", "fpc": "fpc"}),
    "strat_fay": ("apistrat", {"replicate_type": "fay"}),
    "strat_boot": ("apistrat", {"replicate_type": "bootstrap"}),
}
POLICIES = ("adjust", "average", "certainty", "adjust_domain", "average_domain")
DESIGNS = {
    "strat": ("apistrat", {"strata": "stype", "fpc": "fpc"}),
    "strat_nofpc": ("apistrat", {"strata": "stype"}),
    "clus1": ("apiclus1", {"cluster": "dnum", "fpc": "fpc"}),
    "clus2": ("apiclus2", {"cluster": ["dnum", "snum"], "fpc": ["fpc1", "fpc2"]}),
    "clus2_ultimate": ("apiclus2", {"cluster": "dnum"}),
    **{
        f"lonely_{each}": ("apistrat", {"strata": "cname", "lonely": each.replace("_", "-")})
        for each in POLICIES
    },
    **REPLICATED,
    **{f"{name}_mse": design for name, design in REPLICATED.items() if name != "strat_jkn"},
}


@cache
def answers(folder):
    kinds = ("linearised", "lonely", "replicate")
    return pd.concat(pd.read_csv(folder / f"api_survey_{kind}.csv") for kind in kinds)


def cases(shared, name):
    """The records, the arguments, and R's rows in the order of the domains."""
    folder = shared / "reference/second_set"
    sample, design = DESIGNS[name]
    records = pd.read_csv(folder / f"{sample}.csv", float_precision="round_trip")
    if "replicate_type" in design:
        file = folder / f"{sample}_{name.split('_')[1]}_weights.csv"
        records = records.merge(pd.read_csv(file, float_precision="round_trip"), on="snum")
        design = design | {"replicates": "rep*"}
    own = answers(folder).query("design == @name")
    for (by, statistic, variable), rows in own.groupby(["by", "statistic", "variable"]):
        measured = dict(zip(["value", "denominator"], variable.split("/"), strict=False))
        area = None if by == "ALL" else by
        arguments = design | measured | {"weight": "pw", "area": area, "statistic": statistic}
        yield records, arguments, rows.sort_values("domain").reset_index(drop=True)


def test_every_design_of_the_reference_set_is_tried(shared):
    assert set(answers(shared / "reference/second_set").design) == set(DESIGNS)


@pytest.mark.parametrize("name", DESIGNS)
def test_survey_is_matched_but_for_the_stated_differences(shared, name, monkeypatch):
    if name.endswith("_mse"):
        # Only sdr centres on the estimate.
        centred = lambda sample: replace(replication(sample), is_centred_on_estimate=True)  # noqa: E731
        monkeypatch.setattr(estimation, "replication", centred)
    for records, arguments, r in cases(shared, name):
        ours = pysae.direct(records, **arguments)
        if area := arguments["area"]:
            assert ours[area].tolist() == r.domain.tolist()
        np.testing.assert_allclose(ours.direct, r.estimate, rtol=1e-8, err_msg=str(arguments))
        assert (ours.n.tolist(), ours.df.tolist()) == (r.n.tolist(), r.df.tolist())
        psu = "dnum" if name.startswith("clus") else "snum"
        used = records.dropna(subset=[arguments["value"], arguments.get("denominator", "pw")])
        n_psus = used.assign(all=0).groupby(area or "all")[psu].nunique().to_numpy()
        if name.startswith("strat_fay"):
            n_psus = r.df + 1  # Its artificial PSUs are in no column.
        se = r.se.where((n_psus > 1) & (r.se > 1e-10))
        is_whole = r.empty_replicates.fillna(0) == 0
        if arguments["statistic"] != "total" and "replicates" in arguments:
            se /= np.sqrt(1 - r.empty_replicates / records.columns.str.startswith("rep").sum())
        assert se.notna().any()
        np.testing.assert_allclose(ours.direct_se, se, rtol=1e-8, err_msg=str(arguments))
        has_deff = se.notna() & r.deff_replace.notna() & is_whole
        np.testing.assert_allclose(
            ours.effective_size[has_deff], (r.n / r.deff_replace)[has_deff], rtol=1e-8
        )


@pytest.mark.parametrize("name", ["strat", "clus2"])
def test_the_variances_left_blank_are_survey_s_too(shared, name):
    for records, arguments, r in cases(shared, name):
        sample = read_sample(open_records(records), Request(**arguments))
        variance = estimates(sample, linearisation(sample)).variance.value
        np.testing.assert_allclose(np.sqrt(variance), r.se, rtol=1e-8, atol=1e-10)


def test_the_bureau_s_verification_figures(shared):
    folder = shared / "data/microdata"
    official = pd.read_csv(folder / "wa_2015_verification.csv")
    homes = pd.read_csv(folder / "wa_2015_housing.csv.gz").copy()
    # Group quarters have no weight.
    kinds = [
        homes.WGTP > 0,
        *(homes.TEN.isin(codes) for codes in ([1, 2, 3, 4], [1, 2], [3, 4], [1], [2], [3], [4])),
        *(homes.VACS.isin(codes) for codes in (range(1, 8), [1], [3], [2, 4, 5, 6, 7])),
    ]
    design = {"weight": "WGTP", "replicates": "wgtp*", "replicate_type": "sdr"}
    ours = pd.concat(
        pysae.direct(homes.assign(y=kind), value="y", statistic="total", **design) for kind in kinds
    )
    assert ours.direct.tolist() == official.pums_est_15.tolist()
    assert ours.direct_se.round().tolist() == official.pums_se_15.tolist()
    assert (1.645 * ours.direct_se).round().tolist() == official.pums_moe_15.tolist()


def test_a_real_file_s_weights_are_counted_and_raise_no_false_alarm(shared):
    path = shared / "data/microdata/wa_2015_housing.csv.gz"
    with pytest.warns() as said:
        ours = pysae.direct(
            path, value="NP", weight="WGTP", area="TEN", replicates="wgtp*", replicate_type="sdr"
        )
    blank, zero, negative = (str(each.message) for each in said)
    assert blank.startswith("TEN is blank in") and "is 0 in 2,906 of 32,821 records" in zero
    assert "negative in 1 of 32,821 records, 16 in all" in negative
    homes = pd.read_csv(path, usecols=["TEN", "NP", "WGTP"])
    sums = homes.assign(NP=homes.NP * homes.WGTP).groupby("TEN").sum()
    np.testing.assert_allclose(ours.direct, sums.NP / sums.WGTP, rtol=1e-12)
