"""Any likelihood with any effect, as a model of a small simulated table."""

from itertools import product

import numpy as np
import pandas as pd

import pysae
from pysae.likelihoods.families import COUNT_FAMILIES

N_AREAS = 16
ROAD = {f"a{k}": [f"a{k + 1}"] for k in range(N_AREAS)}
# Each effect's terms of the formula, and its options.
EFFECTS = {
    "area": ("x", {}),
    "spline": ("spline(x, knots=2)", {}),
    "group": ("x + (1|region)", {}),
    "bym2": ("x", {"neighbours": ROAD, "spatial": "bym2"}),
    "sar": ("x", {"neighbours": ROAD, "spatial": "sar"}),
}
EFFECTS_OVER_TIME = {
    "by-time": ("x", {"interaction": "by_time"}),
    "no-interaction": ("x", {"interaction": "none"}),
    "walk": ("x", {"random_walk": True}),
    "ar1": ("x", {"area_process": "ar1", "interaction": "none"}),
    "spatial-ar1": (
        "x",
        {"area_process": "spatial-ar1", "interaction": "none", "neighbours": ROAD},
    ),
    "area-walk": ("x", {"area_process": "random_walk", "interaction": "none"}),
    "curve": ("x", {"area_curve": "spline(x, knots=1)"}),
}


def simulated(is_panel, has_unsampled, sizes=(400, 900), scatter=0.0):
    """Shuffled rates near 0.3. ``scatter`` is the SD of each row's own departure."""
    rng = np.random.default_rng(0)
    rows = product(range(N_AREAS), [2001, 2002, 2003] if is_panel else [2001])
    table = pd.DataFrame(rows, columns=["k", "year"])
    table["x"], table["n"] = rng.normal(size=len(table)), rng.integers(*sizes, len(table))
    table["truth"] = 0.3 + 0.03 * table.x + rng.normal(0, 0.04, N_AREAS)[table.k]
    if scatter:
        table["truth"] = (table.truth + rng.normal(0, scatter, len(table))).clip(0.02)
    table["cases"] = rng.binomial(table.n, table.truth).astype(float)
    if has_unsampled:
        table.loc[table.k == 5, "cases"] = np.nan
    rate = table.cases / table.n
    table = table.assign(rate=rate, se=np.sqrt(rate * (1 - rate) / table.n))
    table = table.assign(area="a" + table.k.astype(str), region="r" + (table.k % 4).astype(str))
    return table.sample(frac=1, random_state=0).reset_index(drop=True)


def in_subgroups(table):
    """Each row as two, whose rates differ by a tenth, with a third and two thirds of its size."""
    rng, parts = np.random.default_rng(1), []
    for k, sex in enumerate("fm", 1):
        n, truth = (
            k * table.n // 3,
            table.truth + 0.1 * (k - 1) + rng.normal(0, 0.02, N_AREAS)[table.k],
        )
        rate = pd.Series(rng.binomial(n, truth) / n).mask(table.cases.isna())
        own = {"n": n, "truth": truth, "cases": (rate * n).round(), "rate": rate}
        parts.append(table.assign(sex=sex, **own, se=np.sqrt(truth * (1 - truth) / n)))
    return pd.concat(parts, ignore_index=True)


def described(family, effect, is_panel, **others):
    terms, options = (EFFECTS | EFFECTS_OVER_TIME)[effect]
    kind = COUNT_FAMILIES.get(family)
    options = options | ({kind.denominator: "n"} if kind else {"se": "se"}) | others
    formula = f"{'cases' if kind else 'rate'} ~ {terms}" + " + C(sex)" * ("subgroup" in others)
    if not is_panel:
        return pysae.FayHerriot(formula, area="area", family=family, **options)
    options = {"interaction": "pooled"} | options
    return pysae.Longitudinal(formula, area="area", time="year", family=family, **options)


def crosschecked(family, effect, is_panel, **settings):
    """The sparse engine against the plain Stan program, with about 15 cases in a row."""
    table = simulated(is_panel, True, sizes=(20, 80), scatter=0.07)
    table["se"] = np.sqrt(0.21 / table.n)
    model, engines = described(family, effect, is_panel), ["embedded", "sparse"]
    return pysae.crosscheck(model, table, engines, **settings)
