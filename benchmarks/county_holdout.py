"""Real county incomes, with the counties whose FIPS code ends in 3 hidden and then predicted."""

import warnings

import numpy as np
import pandas as pd

import pysae
from benchmarks.common import county_table, print_row


def counties() -> pd.DataFrame:
    """Those with both figures. The log and its error are taken here, so that they can be scored."""
    frame = county_table("county_income_2017").dropna(
        subset=["acs5_2013_17_mhi_moe", "irs_mean_agi_2015"]
    )
    median = frame.acs5_2013_17_mhi
    return frame.assign(
        y=np.log(median),
        se=frame.acs5_2013_17_mhi_moe / 1.645 / median,
        x=np.log(frame.irs_mean_agi_2015),
    )


def model(spatial: str) -> pysae.FayHerriot:
    return pysae.FayHerriot(
        "y ~ x", area="fips", se="se", neighbours="us-counties", spatial=spatial
    )


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    frame = counties()
    hidden, errors = frame.fips.str.endswith("3"), []
    print_row(
        f"{hidden.sum()} of {len(frame):,} hidden",
        "RMSE",
        "Squared error saved",
        "Predictive coverage",
        "Converged",
    )
    for spatial, method in [("none", "hb"), ("bym2", "hb"), ("bym2", "reml"), ("sar", "hb")]:
        fit = pysae.fit(model(spatial), frame.assign(y=frame.y.mask(hidden)), method=method)
        found = fit.estimates().set_index(frame.index)[hidden]
        miss = found.estimate - frame.y[hidden]
        errors.append(np.mean(miss**2))
        covered = np.mean(miss.abs() < 1.96 * np.hypot(found.sd, frame.se[hidden]))
        print_row(
            f"{spatial}, {method}",
            f"{errors[-1] ** 0.5:.3f}",
            f"{1 - errors[-1] / errors[0]:.0%}",
            f"{covered:.1%}",
            fit.converged,
        )
