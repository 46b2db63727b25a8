"""The generator of the simulated state panel. Run it to write the bundled files again."""

from pathlib import Path

import numpy as np
import pandas as pd

SEED = 1999
N_AREAS = 51
YEARS = np.arange(1995, 2000)
AREA_SD, TIME_SD, INTERACTION_SD = 2000.0, 300.0, 500.0


def simulate(seed: int = SEED) -> tuple[pd.DataFrame, pd.DataFrame]:
    """A panel with about the real one's levels and sampling errors, and its truth."""
    rng = np.random.default_rng(seed)
    shape = (N_AREAS, len(YEARS))
    level = rng.normal(np.log(36_500), 0.15, (N_AREAS, 1))
    tax_income = np.exp(level + np.cumsum(rng.normal(0.04, 0.012, shape), axis=1)).round()
    # The median follows the mean less closely where the mean is high.
    curve = 4_500 + 0.81 * tax_income - 0.45 * np.maximum(tax_income - 47_000, 0)
    truth = (
        curve
        + rng.normal(0, AREA_SD, (N_AREAS, 1))
        + np.cumsum(rng.normal(0, TIME_SD, len(YEARS)))
        + rng.normal(0, INTERACTION_SD, shape)
    )
    se = (
        0.033 * curve * np.exp(rng.normal(0, 0.3, (N_AREAS, 1)) + rng.normal(0, 0.1, shape))
    ).round()
    keys = pd.DataFrame(
        [(f"S{area + 1:02d}", year) for area in range(N_AREAS) for year in YEARS],
        columns=["area", "year"],
    )
    columns = {
        "survey_median": rng.normal(truth, se),
        "survey_se": se,
        "mean_tax_income": tax_income,
    }
    panel = keys.assign(**{name: v.ravel().round().astype(int) for name, v in columns.items()})
    return panel, keys.assign(true_median=truth.ravel().round().astype(int))


if __name__ == "__main__":
    folder = Path(__file__).parents[1] / "data" / "state-income"
    for name, table in zip(("panel", "truth"), simulate(), strict=True):
        table.to_csv(folder / f"simulated_{name}.csv", index=False, lineterminator="\n")
