"""Normal against Student-t area effects, where 3% of the simulated areas are 4 to 6 SDs out."""

import warnings

import numpy as np
import pandas as pd

import pysae
from benchmarks.common import print_row

N_AREAS, REPLICATIONS = 200, 30


def simulate(seed: int) -> pd.DataFrame:
    rng = np.random.default_rng(seed)
    x, effect = rng.normal(size=(2, N_AREAS))
    is_outlier = np.arange(N_AREAS) < 0.03 * N_AREAS
    effect = np.where(is_outlier, np.sign(effect) * rng.uniform(4, 6, N_AREAS), effect)
    truth, se = 10 + x + effect, rng.uniform(0.5, 1.5, N_AREAS)
    columns = {"x": x, "y": rng.normal(truth, se), "se": se, "truth": truth, "outlier": is_outlier}
    return pd.DataFrame({"area": range(N_AREAS), **columns})


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    frames = [simulate(seed) for seed in range(REPLICATIONS)]
    data = pd.concat(frames)
    print_row(
        "Tails", "RMSE, outliers", "RMSE, the rest", "Coverage, outliers", "The rest", "Converged"
    )
    for tails in ("normal", "student_t"):
        fits = [
            pysae.fit(pysae.FayHerriot("y ~ x", area="area", se="se", tails=tails), f)
            for f in frames
        ]
        found = pd.concat(each.estimates() for each in fits)
        errors, covered = (
            (found.estimate - data.truth) ** 2,
            (found.lower <= data.truth) & (data.truth <= found.upper),
        )
        groups = data.outlier, ~data.outlier
        print_row(
            tails,
            *(f"{errors[g].mean() ** 0.5:.3f}" for g in groups),
            *(f"{covered[g].mean():.1%}" for g in groups),
            sum(each.converged for each in fits),
        )
