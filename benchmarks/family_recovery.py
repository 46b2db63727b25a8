"""Simulated data: recovery and coverage of the multivariate and mean-and-variance models."""

from dataclasses import replace

import numpy as np
import pandas as pd

import pysae
from benchmarks.common import print_row
from benchmarks.simulated_families import A0, ADJUSTED_SLOPE, simulate

FORMULA = "median ~ I(last_census * income / census_income) + last_census"
UNIVARIATE = pysae.FayHerriot(FORMULA, area="area", se="se")
BIVARIATE = pysae.Multivariate(FORMULA, area="area", outcome="family_size", se="se")
FIXED = replace(BIVARIATE, covariance=pd.DataFrame(A0, index=[4, "both"], columns=[4, "both"]))


def families(seed: int, precision: float = 1) -> pd.DataFrame:
    frame = simulate(seed)
    error = (frame["median"] - frame.true_median) / precision
    frame = frame.assign(median=frame.true_median + error, se=frame.se / precision)
    return pysae.fay.composite(BIVARIATE, frame, {3: 0.75, 5: 0.25}, "both")


def errors(fit: pysae.Fit, truth: pd.Series) -> pd.DataFrame:
    table, truth = fit.estimates(), truth.to_numpy()
    covered = (table.lower <= truth) & (truth <= table.upper)
    return pd.DataFrame({"squared": (table.estimate - truth) ** 2, "covered": covered})


def gain(replications: int, method: str, pairs: dict[str, tuple]) -> None:
    for name, models in pairs.items():
        runs = [[], []]
        for seed in range(replications):
            frame = families(seed)
            four = (frame.family_size == "4").to_numpy()
            one = pysae.fit(models[0], frame[four], method=method, draws=500)
            two = pysae.fit(models[1], frame, method=method, draws=500)
            runs[0].append(errors(one, frame.true_median[four]).mean())
            runs[1].append(errors(two, frame.true_median)[four].mean())
        one, two = map(pd.DataFrame, runs)
        saved = (one.squared - two.squared) / one.squared.mean()
        print_row(
            name,
            replications,
            f"{one.squared.mean() ** 0.5:.0f}",
            f"{two.squared.mean() ** 0.5:.0f}",
            f"{saved.mean():.0%} (± {100 * saved.sem():.0f})",
            f"{one.covered.mean():.1%}",
            f"{two.covered.mean():.1%}",
        )


def recovery(title: str, fits: list[tuple[pysae.Fit, pd.Series]], truth: dict[str, float]) -> None:
    tables = pd.concat(fit.parameters().set_index("parameter") for fit, _ in fits)
    covered = np.mean([errors(fit, theta).covered.mean() for fit, theta in fits])
    print(f"{title}: {sum(fit.converged for fit, _ in fits)} of {len(fits)} converged")
    print_row("theta", "", "", f"{covered:.1%}")
    for name, value in truth.items():
        rows = tables.loc[name]
        inside = ((rows.lower <= value) & (value <= rows.upper)).mean()
        print_row(f"`{name}`", f"{value:.3g}", f"{rows['mean'].mean():.3g}", f"{inside:.0%}")


def mean_variance_panel(seed: int) -> pd.DataFrame:
    rng = np.random.default_rng(seed)
    area = np.repeat(np.arange(51), 5)
    x = rng.normal(4, 0.7, 51)[area] + rng.normal(0, 0.3, 255)
    n = rng.integers(500, 5000, 51)[area]
    b, v = rng.multivariate_normal([0, 0], [[0.09, 0.12], [0.12, 0.64]], 51, method="cholesky").T
    theta = 0.5 + 0.8 * x + b[area]
    y = rng.normal(theta, np.sqrt(np.exp(2 + 0.5 * x + v[area]) / n))
    return pd.DataFrame(
        {"area": area, "t": np.arange(255) % 5, "x": x, "n": n, "y": y, "theta": theta}
    )


def main() -> None:
    known = replace(UNIVARIATE, variance=A0[0, 0])
    gain(400, "reml", {"A known": (known, FIXED), "REML": (UNIVARIATE, BIVARIATE)})
    gain(40, "hb", {"Bayes": (UNIVARIATE, BIVARIATE)})

    frames = [families(seed, precision=5) for seed in range(40)]
    fits = [(pysae.fit(BIVARIATE, frame, draws=500), frame.true_median) for frame in frames]
    sds = np.sqrt(np.diag(A0))
    truth = {
        "coefficient[4, I(last_census * income / census_income)]": ADJUSTED_SLOPE,
        "area_sd[4]": sds[0],
        "area_sd[both]": sds[1],
        "area_correlation[4, both]": A0[0, 1] / sds.prod(),
    }
    recovery("Bivariate, with a fifth of the paper's standard errors", fits, truth)

    model = pysae.MeanVariance("y ~ x", area="area", time="t", size="n", correlated=True)
    frames = [mean_variance_panel(seed) for seed in range(40)]
    truth = {
        "coefficient[x]": 0.8,
        "variance_coefficient[Intercept]": 2,
        "variance_coefficient[x]": 0.5,
        "area_sd": 0.3,
        "variance_sd": 0.8,
        "effect_correlation": 0.5,
    }
    recovery("Mean and variance", [(pysae.fit(model, f), f.theta) for f in frames], truth)


if __name__ == "__main__":
    main()
