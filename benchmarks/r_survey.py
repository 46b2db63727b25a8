"""Subpopulations, categories, head counts, gaps and scales on real records, against R's survey.

It needs ``Rscript`` on the path, with the package: conda-forge calls it r-survey.
"""

import io
import subprocess
import warnings

import numpy as np
import pandas as pd

import pysae
from benchmarks.common import SHARED, print_row

FOLDER = SHARED / "data/microdata"
PERSONS, HOUSING, DHS = (
    "seattle_2016_persons.csv.gz",
    "wa_2015_housing.csv.gz",
    "dhs_model_tobacco.csv",
)
_ACS = (
    'svrepdesign(data=d, weights=~{0}, repweights="{1}[0-9]+", type="other", scale={2}, '
    "rscales=1, mse=TRUE)"
)
DESIGNS = {
    PERSONS: (
        {"weight": "PWGTP", "replicates": "pwgtp*", "replicate_type": "sdr"},
        _ACS.format("PWGTP", "pwgtp", 0.05),
    ),
    HOUSING: (
        {"weight": "WGTP", "replicates": "wgtp*", "replicate_scale": 0.06},
        _ACS.format("WGTP", "wgtp", 0.06),
    ),
    DHS: (
        {"weight": "weights", "strata": "strata", "cluster": "clustid"},
        "svydesign(ids=~clustid, strata=~strata, weights=~weights, data=d, nest=TRUE)",
    ),
}
_POVERTY = {"value": "HINCP", "threshold": 25000, "where": "NP>=2", "area": ["TEN"]}
# The file and the arguments; then, in R, each record's value and the subpopulation.
CASES = {
    "Unemployment, by area and sex": (
        PERSONS,
        {
            "value": "ESR",
            "category": 3,
            "where": ["AGEP>=16", "ESR=1,2,3"],
            "area": ["PUMA", "SEX"],
        },
        "ESR == 3",
        "AGEP >= 16 & ESR %in% 1:3",
    ),
    "A head count": (HOUSING, _POVERTY | {"statistic": "head-count"}, "HINCP < 25000", "NP >= 2"),
    "A gap": (HOUSING, _POVERTY | {"statistic": "gap"}, "pmax(1 - HINCP / 25000, 0)", "NP >= 2"),
    "Tobacco use under 30": (
        DHS,
        {"value": "tobacco.use", "where": "age<30", "area": ["region"]},
        "tobacco.use",
        "age < 30",
    ),
}


def in_r(file: str, areas: list[str], value: str, subpopulation: str) -> pd.DataFrame:
    script = f"""
        suppressMessages(library(survey))
        d <- transform(read.csv("{FOLDER / file}"), value = as.numeric({value}))
        design <- subset({DESIGNS[file][1]}, {subpopulation})
        found <- svyby(~value, ~{" + ".join(areas)}, design, svymean)
        write.csv(found, stdout(), row.names = FALSE)
    """
    printed = subprocess.run(
        ["Rscript", "-"], input=script, text=True, capture_output=True, check=True
    )
    return pd.read_csv(io.StringIO(printed.stdout))


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    print_row("Question", "Domains", "Largest relative difference")
    for name, (file, arguments, value, subpopulation) in CASES.items():
        ours = pysae.direct(FOLDER / file, **DESIGNS[file][0], **arguments)
        both = ours.merge(in_r(file, arguments["area"], value, subpopulation), validate="1:1")
        ratios = both[["direct", "direct_se"]].to_numpy() / both[["value", "se"]].to_numpy()
        print_row(name, len(both), f"{np.abs(ratios - 1).max():.0e}")
