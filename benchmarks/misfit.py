"""The power and the false alarms of the tests of fit, on simulated tables with planted faults.

python -m benchmarks.misfit [FAMILY ...]
"""

import sys
import warnings
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import expit

import pysae
from benchmarks.common import print_row

N_AREAS = 200
Problem = tuple[Any, pd.DataFrame]
# Each fault, and the test that is meant for it. Sizes are in area SDs, which are 1.
FAULTS = {
    "none": None,
    "quadratic": "curve",
    "outliers": "outliers",
    "heavy tails": "heavy tails",
    "spread": "spread",
    "SEs halved": "standard errors",
    "SEs doubled": "standard errors",
    "region": "pattern",
    "SEs follow": "variances follow estimates",
    "overlap": "serial correlation",
}


def areas(fault: str, rng: np.random.Generator, n: int = N_AREAS, n_rows: int = 1) -> pd.DataFrame:
    """``n_rows`` for each area, with the fault in the areas' effects or in the errors."""
    x, region, effect = rng.normal(size=n), np.arange(n) % 5, rng.normal(size=n)
    if fault == "quadratic":
        effect += 0.6 * (x**2 - np.mean(x**2)) / np.std(x**2)
    elif fault == "outliers":
        count = round(0.03 * n)
        effect[:count] += 9 * rng.choice([-1, 1], count)
    elif fault == "heavy tails":
        effect = 1.5 * rng.standard_t(2.5, n)
    elif fault == "spread":
        effect *= np.exp(0.6 * x)
    elif fault == "region":
        effect += 0.5 * (region - 2)
    se = np.repeat(rng.uniform(0.4, 3, n), n_rows)
    noise = rng.normal(size=(n, n_rows + 4))
    error = noise[:, :n_rows]
    if fault == "overlap":
        error = sum(noise[:, k : k + n_rows] for k in range(5)) / np.sqrt(5)
    frame = pd.DataFrame({"area": range(n), "x": x, "region": region, "theta": 10 + 2 * x + effect})
    frame = frame.loc[frame.index.repeat(n_rows)].assign(row=np.tile(range(n_rows), n))
    given = se * {"SEs halved": 0.5, "SEs doubled": 2}.get(fault, 1)
    if fault == "SEs follow":
        given *= np.exp(0.4 * error.ravel())
    return frame.assign(y=frame.theta + se * error.ravel(), se=given).reset_index(drop=True)


def fay_herriot(fault: str, rng: np.random.Generator) -> Problem:
    return pysae.FayHerriot("y ~ x", area="area", se="se"), areas(fault, rng)


def longitudinal(fault: str, rng: np.random.Generator) -> Problem:
    frame = areas(fault, rng, 100, 5)
    frame["y"] += rng.normal(0, 0.3, 5).cumsum()[frame.row] + rng.normal(0, 0.4, len(frame))
    keys: dict[str, Any] = {"area": "area", "time": "row", "se": "se"}
    return pysae.Longitudinal.sprwm("y ~ x", interaction="pooled", **keys), frame


def multivariate(fault: str, rng: np.random.Generator) -> Problem:
    frame = areas(fault, rng, n_rows=2)
    frame["y"] += rng.normal(0, 0.6, len(frame))
    return pysae.Multivariate("y ~ x", area="area", outcome="row", se="se"), frame


def mean_variance(fault: str, rng: np.random.Generator) -> Problem:
    frame = areas(fault, rng, 60, 4).assign(n=lambda f: 100 / f.se**2)
    return pysae.MeanVariance("y ~ x", area="area", time="row", size="n", variance="1"), frame


def anchored(fault: str, rng: np.random.Generator) -> Problem:
    """The fault is in the change since the census, since the level is known."""
    frame = areas(fault, rng, 60, 5)
    level = rng.normal(100, 10, 60)[frame.area]
    walk = np.cumsum(rng.normal(0, 0.3, (60, 5)) * (np.arange(5) > 0), axis=1).ravel()
    frame = frame.assign(
        y=level + walk + frame.y - 2 * frame.x, census=np.where(frame.row == 0, level, np.nan)
    )
    keys: dict[str, Any] = {"area": "area", "time": "row", "se": "se", "anchor": "census"}
    return pysae.Anchored("y ~ x", transform="none", pull=False, **keys), frame


def errors_in_variables(fault: str, rng: np.random.Generator) -> Problem:
    frame = areas(fault, rng)
    frame["other"] = np.exp(rng.normal(0.2 * frame.theta, 0.2))
    frame["other"] *= frame.other > (threshold := 4.0)
    measures = {
        "y": pysae.Measure("y", anchor=True, scale="identity", variance="known", se="se"),
        "other": pysae.Measure("other", zero="censored", threshold=threshold),
    }
    return pysae.ErrorsInVariables(area="area", measures=measures, covariates="x"), frame


def _lattice(spatial: str) -> tuple[dict[str, Any], np.ndarray]:
    """A model's arguments for 10 by 20 areas; and their adjacency matrix."""
    place = np.array(np.divmod(np.arange(N_AREAS), 20))
    adjacent = np.abs(place[:, :, None] - place[:, None]).sum(axis=0) == 1
    edges = pd.DataFrame(np.argwhere(adjacent), columns=["area", "neighbour"])
    return {"neighbours": edges, "spatial": spatial}, adjacent


def _intrinsic(adjacent: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    values, vectors = np.linalg.eigh(np.diag(adjacent.sum(axis=1)) - adjacent)
    return vectors[:, 1:] @ rng.normal(0, values[1:] ** -0.5)


def bym2(fault: str, rng: np.random.Generator) -> Problem:
    (model, frame), (options, adjacent) = fay_herriot(fault, rng), _lattice("bym2")
    return replace(model, **options), frame.assign(y=frame.y + _intrinsic(adjacent, rng))


def sar(fault: str, rng: np.random.Generator) -> Problem:
    (model, frame), (options, adjacent) = fay_herriot(fault, rng), _lattice("sar")
    own = frame.theta - 10 - 2 * frame.x
    lag = 0.6 * adjacent / adjacent.sum(axis=1, keepdims=True)
    effect = np.linalg.solve(np.eye(N_AREAS) - lag, own)
    return replace(model, **options), frame.assign(y=frame.y - own + effect)


def counts(family: str, fault: str, rng: np.random.Generator, is_spatial: bool = False) -> Problem:
    """An area SD of 0.3 on the link's scale, and a median of about 9 cases."""
    frame, options = areas(fault, rng), {}
    if is_spatial:
        options, adjacent = _lattice("bym2")
        frame["theta"] += _intrinsic(adjacent, rng)
    link, n = -2.8 + 0.3 * (frame.theta - 10), rng.integers(30, 300, N_AREAS)
    y = rng.binomial(n, expit(link)) if family == "binomial" else rng.poisson(n * np.exp(link))
    options["trials" if family == "binomial" else "exposure"] = "n"
    return pysae.FayHerriot("y ~ x", area="area", family=family, **options), frame.assign(y=y, n=n)


def smoothed(family: str, fault: str, rng: np.random.Generator) -> Problem:
    """Errors or sizes under the names that ``direct`` gives them."""
    if family == "normal":
        model, frame = fay_herriot(fault, rng)
        return replace(model, se="smoothed_se"), frame.assign(smoothed_se=frame.se)
    model, frame = counts(family, fault, rng)
    rates = frame.assign(y=frame.y / frame.n, smoothed_size=frame.n)
    return replace(model, trials=None, size="smoothed_size"), rates


_ONE_TIME = [fault for fault in FAULTS if fault != "overlap"]
_FEW = ["none", "quadratic", "outliers", "region"]
# By family: its problems, method, replications and faults.
FAMILIES: dict[str, tuple[Callable[[str, np.random.Generator], Problem], str, int, list[str]]] = {
    "fh-reml": (fay_herriot, "reml", 400, _ONE_TIME),
    "fh-hb": (fay_herriot, "hb", 100, [*_FEW[:3], "SEs halved", "SEs doubled"]),
    "longitudinal": (longitudinal, "reml", 100, list(FAULTS)),
    "multivariate": (multivariate, "reml", 100, _ONE_TIME),
    "mean-variance": (mean_variance, "hb", 20, _FEW[:3]),
    "errors-in-variables": (errors_in_variables, "hb", 20, _FEW[:3]),
    "anchored": (anchored, "hb", 8, ["none", "outliers"]),
    "bym2": (bym2, "reml", 200, _FEW[:3]),
    "sar": (sar, "reml", 200, ["none"]),
    "binomial": (partial(counts, "binomial"), "hb", 60, _FEW[:2]),
    "smoothed-se": (partial(smoothed, "normal"), "reml", 400, ["none"]),
    "smoothed-size": (partial(smoothed, "binomial"), "hb", 60, ["none"]),
    "poisson": (partial(counts, "poisson"), "hb", 60, ["none"]),
    "binomial-bym2": (partial(counts, "binomial", is_spatial=True), "hb", 40, ["none"]),
}


def replicate(family: str, fault: str, seed: int) -> tuple[bool, set[str], float, float]:
    """The verdict, the tests that raised alarms, and the residuals' SD and coverage."""
    problem, method, *_ = FAMILIES[family]
    model, frame = problem(fault, np.random.default_rng([seed, list(FAULTS).index(fault), 1]))
    options: dict[str, Any] = {"chains": 2, "draws": 500} if method == "hb" else {}
    with warnings.catch_warnings(action="ignore"):
        fit = pysae.fit(model, frame, method=method, progress=False, **options)
        checks = pysae.check(fit, by=["region"] if fault in ("none", "region") else [])
    alarms, sd = set(checks.tests.query("alarm").test), checks.observations.residual.std()
    return checks.summary["misfit"], alarms, sd, checks.summary["held_out_coverage"]


if __name__ == "__main__":
    with ProcessPoolExecutor() as pool:
        for family in sys.argv[1:] or FAMILIES:
            *_, n, faults = FAMILIES[family]
            for fault in faults:
                runs = list(pool.map(replicate, [family] * n, [fault] * n, range(n)))
                verdicts, alarms, sds, coverages = zip(*runs, strict=True)
                by_test = (
                    pd.Series([test for each in alarms for test in each], dtype=str).value_counts()
                    / n
                )
                print_row(
                    family,
                    fault,
                    f"{np.mean(verdicts):.1%}",
                    ", ".join(f"{test} {share:.1%}" for test, share in by_test.items()),
                    f"{np.mean(sds):.2f}",
                    f"{np.mean(coverages):.1%}",
                )
