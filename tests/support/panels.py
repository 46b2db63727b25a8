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


def by_sex(frame=None):
    """Two subgroups of each row, with a gap that differs between areas. One has no sample."""
    frame, rng = small_panel() if frame is None else frame, np.random.default_rng(3)
    gap = 60 + rng.normal(0, 30, len(frame))[pd.factorize(frame.area)[0]]
    other = frame.assign(truth=frame.truth + gap, z=rng.uniform(1, 9, len(frame)))
    other["y"] = rng.normal(other.truth, other.se.fillna(1)) + 0 * other.se
    both = pd.concat([frame.assign(sex="f"), other.assign(sex="m")], ignore_index=True)
    return both.assign(y=both.y.mask((both.area == "a5") & (both.sex == "m")))


def one_year(n_areas=24, seed=0):
    """One row for each area, one of them unsampled."""
    frame = small_panel(n_areas, seed=seed)
    return frame[frame.year == 2004].reset_index(drop=True)


def three_outcomes(timed=False):
    """Outcomes p, q and r in very different units, some blank and some with no row at all."""
    rng = np.random.default_rng(5)
    base = small_panel(12, (2001, 2002, 2004)) if timed else one_year(30)
    parts = []
    for outcome, unit in {"p": 1, "q": 0.01, "r": 0.7}.items():
        se = rng.uniform(20, 60, len(base))
        truth = base.truth + rng.normal(0, 25, len(base))
        y = rng.normal(truth, se) * np.where(rng.random(len(base)) < 0.1, np.nan, 1)
        parts.append(base.assign(kind=outcome, truth=unit * truth, y=unit * y, se=unit * se))
    for part in parts[1:]:
        part["with_p"] = 0.3 * part.se * parts[0].se
    return (
        pd.concat(parts, ignore_index=True)
        .drop(index=[3, 40])
        .sample(frac=1, random_state=1)
        .reset_index(drop=True)
    )
