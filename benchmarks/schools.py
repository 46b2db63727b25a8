"""Repeated samples of 200 from California's 6,194 schools, scored against the true county means."""

import warnings

import numpy as np
import pandas as pd

import pysae
from benchmarks.common import SHARED, print_row

REPLICATIONS = 200
ALLOCATION = {"E": 100, "M": 50, "H": 50}
SCHOOLS = pd.read_csv(SHARED / "reference/second_set/apipop.csv")
COUNTIES = SCHOOLS.groupby("cname")[["api00", "meals"]].mean()
AREA_LEVEL = pysae.FayHerriot("direct ~ meals", area="cname", se="smoothed_se")
UNIT_LEVEL = pysae.UnitLevel(
    "api00 ~ meals + stype", area="cname", population=SCHOOLS[["cname", "meals", "stype"]]
)


def estimates(seed: int) -> dict[str, pd.DataFrame]:
    """The design is that of the published sample: stratified by the type of school."""
    rng = np.random.default_rng(seed)
    sample = pd.concat(
        own.sample(ALLOCATION[kind], random_state=rng).assign(
            size=len(own), weight=len(own) / ALLOCATION[kind]
        )
        for kind, own in SCHOOLS.groupby("stype")
    )
    direct = pysae.direct(
        sample, value="api00", area="cname", weight="weight", strata="stype", fpc="size"
    )
    table = COUNTIES[["meals"]].reset_index().merge(direct, how="left")
    margin = 1.96 * table.direct_se
    found = {
        "Direct": table.assign(
            estimate=table.direct, lower=table.direct - margin, upper=table.direct + margin
        )
    }
    for name, method in {"REML": "reml", "Bayes": "hb"}.items():
        found[f"Fay-Herriot, {name}"] = pysae.fit(AREA_LEVEL, table, method=method).estimates()
        found[f"Unit-level, {name}"] = pysae.fit(UNIT_LEVEL, sample, method=method).estimates()
    return {
        name: each.set_index("cname").assign(
            truth=COUNTIES.api00, sampled=table.set_index("cname").n > 0
        )
        for name, each in found.items()
    }


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    runs = [estimates(seed) for seed in range(REPLICATIONS)]
    print_row("Method", "RMSE, sampled counties", "Coverage", "RMSE, the others", "Coverage")
    for name in sorted(runs[0]):
        cells = []
        for _, own in reversed(list(pd.concat(run[name] for run in runs).groupby("sampled"))):
            covered = ((own.lower <= own.truth) & (own.truth <= own.upper))[own.lower.notna()]
            cells += [
                f"{np.mean((own.estimate - own.truth) ** 2) ** 0.5:.1f}",
                f"{covered.mean():.0%}",
            ]
        print_row(name, *cells)
