"""Simulated tables for the tests."""

import numpy as np
import pandas as pd

KEYS = {"area": "area", "time": "year", "se": "se"}


def small_panel(n_areas=14, years=(2001, 2002, 2004, 2007), seed=0):
    """Shuffled and unbalanced, with uneven years, one unsampled area and two unsampled rows."""
    rng = np.random.default_rng(seed)
    frame = pd.DataFrame(
        [(f"a{i + 1}", year) for i in range(n_areas) for year in years], columns=["area", "year"]
    )
    area = np.repeat(np.arange(n_areas), len(years))
    n = len(frame)
    frame["x"] = rng.uniform(20, 40, n_areas)[area] + (frame.year - years[0]) + rng.normal(0, 2, n)
    frame["z"] = rng.uniform(1, 9, n)
    frame["region"] = np.array(["north", "south", "west"])[area % 3]
    frame["se"] = rng.uniform(20, 60, n)
    frame["truth"] = (
        500
        + 12 * frame.x
        + 40 * np.sin(frame.x / 5)
        + rng.normal(0, 50, n_areas)[area]
        + rng.normal(0, 25, n)
    )
    frame["y"] = rng.normal(frame.truth, frame.se)
    frame.loc[(frame.area == "a3") | frame.index.isin([1, 22]), ["y", "se"]] = np.nan
    return frame.drop(index=[4, 5, 19, 30]).sample(frac=1, random_state=seed).reset_index(drop=True)


def one_year(n_areas=24, seed=0):
    """One row for each area, one of them unsampled."""
    frame = small_panel(n_areas, seed=seed)
    return frame[frame.year == 2004].reset_index(drop=True)
