"""Simulated rates that rest on few cases: the binomial model, and REML on a transform.

Usage: python -m benchmarks.rate_transforms [SCALE ...]
"""

import sys
import warnings

import numpy as np
import pandas as pd
from scipy.special import expit

import pysae
from benchmarks.common import print_row

N_AREAS, REPLICATIONS = 200, 100
OPTIONS = {
    "binomial": {"family": "binomial", "size": "n"},
    "logit": {"transform": "logit", "size": "n"},
    "arcsin": {"transform": "arcsin", "size": "n"},
    "none, with gvf": {"se": "se", "gvf": "log(n)"},
}


def simulate(scale: int, seed: int) -> pd.DataFrame:
    """Rates near 6%, from samples of 15 to 99 times ``scale``."""
    rng = np.random.default_rng(seed)
    x, effect = rng.normal(size=(2, N_AREAS))
    truth, n = expit(-2.8 + 0.4 * x + 0.4 * effect), scale * rng.integers(15, 100, N_AREAS)
    y = rng.binomial(n, truth) / n
    columns = {"x": x, "n": n, "y": y, "se": np.sqrt(y * (1 - y) / n), "truth": truth}
    return pd.DataFrame({"area": range(N_AREAS), **columns})


def bias_and_coverage(options: dict, frames: list[pd.DataFrame]) -> str:
    model = pysae.FayHerriot("y ~ x", area="area", **options)
    method = "hb" if "family" in options else "reml"
    found = pd.concat(pysae.fit(model, f, method=method).estimates() for f in frames)
    truth = pd.concat(frames).truth
    covered = (found.lower <= truth) & (truth <= found.upper)
    return f"{found.estimate.mean() / truth.mean() - 1:+.1%}, {covered.mean():.1%}"


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    print_row("Median cases", *OPTIONS)
    for scale in map(int, sys.argv[1:] or [1, 4, 16]):
        frames = [simulate(scale, seed) for seed in range(REPLICATIONS)]
        cases = pd.concat(frames).eval("n * y").median()
        print_row(f"{cases:.0f}", *(bias_and_coverage(each, frames) for each in OPTIONS.values()))
