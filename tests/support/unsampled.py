"""Models, and their tables with rows to predict appended."""

import numpy as np
import pandas as pd

import pysae
from tests.support.cases import (
    CASES,
    frame_for,
    model_for,
)
from tests.support.panels import KEYS, small_panel

BLANK = dict.fromkeys(["y", "se", "census", "census_se", "with_p"], np.nan)
CHOSEN = [
    "Fay-Herriot spline",
    "two splines and a walk",
    "area curve knots=2 diagonal interaction=pooled walk=True",
    "process=ar1 sampling=estimate interaction=by_time area=False",
    "multivariate SPRWM",
]
GAUSSIAN = {name: (model_for(CASES[name]), frame_for(CASES[name])) for name in CHOSEN}
GAUSSIAN["no intercept"] = pysae.Longitudinal.sprwm("y ~ 0 + x", **KEYS), small_panel()
GAUSSIAN["polynomial, smoothed"] = (
    pysae.Longitudinal.gnk("y ~ poly(x, 2)", gvf="z", transform="log", **KEYS),
    small_panel(),
)


def extended(frame, seed):
    """With new areas and, in a panel, times before, between and after, all in random order."""
    rng = np.random.default_rng(seed)
    extra = [frame.sample(4, random_state=seed).assign(area=[f"a0{k}x" for k in range(4)])]
    if frame.year.nunique() > 1:
        years = (1990 + seed, 2000, 2003, 2010)
        extra += [frame.sample(3, random_state=year).assign(year=year) for year in years]
        extra += [frame[frame.area == "a2"].assign(year=2002)]
    extra = pd.concat(extra).assign(**BLANK, x=lambda f: f.x + rng.normal(0, 3, len(f)))
    keys = [key for key in ("area", "year", "kind") if key in frame]
    return pd.concat([frame, extra[frame.columns]]).drop_duplicates(keys).reset_index(drop=True)
