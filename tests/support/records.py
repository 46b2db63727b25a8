"""A small simulated survey: 4 strata of 6 PSUs of 5 records, in 8 areas."""

import numpy as np
import pandas as pd

DESIGN = {"value": "y", "weight": "w", "area": "area", "strata": "stratum", "cluster": "psu"}


def small_survey():
    rng = np.random.default_rng(5)
    unit = np.repeat(np.arange(24), 5)
    area = rng.integers(8, size=len(unit))
    return pd.DataFrame(
        {
            "area": [f"a{each}" for each in area],
            "stratum": [f"s{each}" for each in unit // 6],
            "psu": unit % 6,
            "w": rng.uniform(5, 40, len(unit)),
            "y": rng.normal(50 + area + rng.normal(0, 3, 24)[unit], 5),
            "x": rng.uniform(1, 2, len(unit)),
        }
    )


def with_replicates(records, factors):
    """``factors`` has a row for each record."""
    columns = {f"rep{k}": records.w * each for k, each in enumerate(np.transpose(factors))}
    return pd.concat([records, pd.DataFrame(columns)], axis=1)
