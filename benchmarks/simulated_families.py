"""The generator of the simulated family medians. Run it to write the bundled file again."""

from pathlib import Path

import numpy as np
import pandas as pd

SEED = 1979
N_AREAS = 51
# Fay's A0, for four-person families and for 3/4 of three-person plus 1/4 of five-person ones.
A0 = np.array([[3.08e5, 2.63e5], [2.63e5, 2.86e5]])
ADJUSTED_SLOPE, CENSUS_SLOPE = 0.8, 0.4


def simulate(seed: int = SEED) -> pd.DataFrame:
    """As in the paper, a few areas have a CV of 2 or 3%, and most have one of 6 to 10%."""
    rng = np.random.default_rng(seed)
    level = rng.normal(np.log(10_000), 0.12, N_AREAS)
    census_income = (0.37 * np.exp(level + rng.normal(0, 0.04, N_AREAS))).round()
    income = (census_income * rng.normal(2.25, 0.12, N_AREAS)).round()
    cv = np.where(
        np.arange(N_AREAS) < 6, rng.uniform(0.02, 0.03, N_AREAS), rng.uniform(0.06, 0.1, N_AREAS)
    )
    four, composite = rng.multivariate_normal([0, 0], A0, N_AREAS, method="cholesky").T
    apart = rng.normal(0, 400, N_AREAS)
    sizes = {
        3: (0.9, composite + apart / 4, 1),
        4: (1, four, 1),
        5: (1.03, composite - 3 * apart / 4, 3**0.5),
    }
    parts = []
    for size, (ratio, effect, noisier) in sizes.items():
        census = (ratio * np.exp(level + rng.normal(0, 0.01, N_AREAS))).round()
        regression = ADJUSTED_SLOPE * census * income / census_income + CENSUS_SLOPE * census
        se = (noisier * cv * regression).round()
        columns = {
            "median": rng.normal(regression + effect, se),
            "se": se,
            "last_census": census,
            "income": income,
            "census_income": census_income,
            "true_median": regression + effect,
        }
        keys = pd.DataFrame(
            {"area": [f"S{k + 1:02d}" for k in range(N_AREAS)], "family_size": size}
        )
        parts.append(keys.assign(**{name: v.round().astype(int) for name, v in columns.items()}))
    return pd.concat(parts).sort_values(["area", "family_size"], ignore_index=True)


if __name__ == "__main__":
    path = Path(__file__).parents[1] / "data" / "family-income" / "simulated_families.csv"
    simulate().to_csv(path, index=False, lineterminator="\n")
