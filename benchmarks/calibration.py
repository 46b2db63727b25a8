"""Simulation-based calibration: under proper priors, the truth's rank among the draws is uniform.

Usage: python -m benchmarks.calibration [REPLICATIONS [DASK_SCHEDULER]]
FAMILIES, with semicolons, chooses some.
"""

import os
import sys
from concurrent.futures import Executor
from functools import partial

import numpy as np
import pandas as pd
from scipy import stats
from scipy.special import expit

import pysae
from benchmarks.common import print_row
from pysae.assess.parallel import dask_executor, run_all
from pysae.engines import load_engine
from pysae.engines.interface import SamplerSettings
from pysae.engines.mode import find_mode
from pysae.engines.progress import progress_bar
from pysae.likelihoods.families import COUNT_FAMILIES
from tests.support.anchors import anchored_gaussian, anchored_panel
from tests.support.cases import (
    frame_for,
    mean_variance_model,
    model_for,
    parameter_names,
    prepare,
    sized_panel,
)
from tests.support.definitions import Case, SplineCase
from tests.support.dense import Gaussian
from tests.support.lattices import bym2_covariance, process_covariance, ragged_graph
from tests.support.likelihoods import ORACLES
from tests.support.outcomes import OutcomesCase
from tests.support.panels import KEYS

N_KEPT, THINNING = 99, 4
Problem = tuple[object, pd.DataFrame, dict[str, float]]


def draw_from(model: Gaussian, truth: dict[str, float], sd: float, rng: np.random.Generator):
    """The signal and the observations, with coefficients of this prior SD; adds to ``truth``."""
    beta = rng.normal(0, sd, len(model.fixed_names))
    truth |= dict(zip(model.fixed_names, beta, strict=True))

    def normal(covariance: np.ndarray) -> np.ndarray:
        return rng.multivariate_normal(np.zeros(len(covariance)), covariance, method="eigh")

    signal = model.fixed @ beta + sum(z @ normal(g) for _, z, g in model.effects)
    return signal, np.where(np.isnan(model.y), np.nan, signal + normal(model.sampling_covariance))


def gaussian(case: Case | OutcomesCase, rng: np.random.Generator) -> Problem:
    frame = frame_for(case).assign(se=30.0)
    scales = {"spline_sd": 5.0, "time_sd": 20.0, "area_sd": 40.0, "interaction_sd": 25.0}
    stems = parameter_names(model_for(case))
    priors = {stem: f"half_normal({scales[stem]})" for stem in stems if stem in scales}
    model = model_for(case, priors | {"coefficient": "normal(0, 10)"})
    names = [output.name for output in prepare(model, frame).outputs()]
    truth = {str(n): abs(rng.normal(0, scales[n.stem])) for n in names if n.stem in scales}
    if pairs := [str(name) for name in names if name.stem == "area_correlation"]:
        # LKJ(2) in three dimensions is the correlation of a Wishart matrix with 6 df.
        z = rng.normal(size=(6, 3))
        z /= np.linalg.norm(z, axis=0)
        truth |= dict(zip(pairs, (z.T @ z)[np.triu_indices(3, 1)], strict=True))
    theta, y = draw_from(case.gaussian(frame, truth), truth, 10, rng)
    return (
        model,
        frame.assign(y=y),
        truth | dict(zip(case.row_names(frame)[:3], theta, strict=False)),
    )


def anchored(rng: np.random.Generator) -> Problem:
    frame = anchored_panel(9).assign(se=lambda f: 0.05 * f.y)
    sds = ("time_sd", "drift_sd", "level_sd", "process_sd", "area_gap_sd", "decaying_gap_sd")
    truth = {name: stats.invgamma.rvs(3, scale=0.002, random_state=rng) ** 0.5 for name in sds}
    truth["se_factor"] = stats.invgamma.rvs(10, scale=10, random_state=rng) ** 0.5
    truth |= {"gap_autocorrelation": rng.beta(8, 2), "sampling_autocorrelation": rng.beta(2, 4)}
    dense = anchored_gaussian(frame, truth)
    # The pull is a regression on the anchors themselves, so they could not be drawn with it.
    kept = [k for k, name in enumerate(dense.fixed_names) if not name.startswith("pull")]
    dense.fixed, dense.fixed_names = dense.fixed[:, kept], [dense.fixed_names[k] for k in kept]
    signal, y = draw_from(dense, truth, 0.02, rng)
    _, survey, anchor = np.split(y, 3)
    priors = dict.fromkeys(sds, "inv_gamma_variance(3, 0.002)")
    priors |= dict.fromkeys(("level", "coefficient", "trend", "national_gap"), "normal(0, 0.02)")
    options = {"anchor": "census", "anchor_se": "census_se", "pull": False, "transform": "none"}
    frame = frame.assign(y=survey, se=0.05, census=anchor, census_se=frame.census_se / frame.census)
    for k in np.flatnonzero(frame.census.isna())[:3]:
        truth[f"theta[{frame.area[k]} {frame.year[k]}]"] = signal[k]
    return pysae.Anchored("y ~ x", priors=priors, **options, **KEYS), frame, truth


def mean_variance(rng: np.random.Generator) -> Problem:
    frame = sized_panel().assign(x=lambda f: (f.x - 30) / 5, n=lambda f: f.n / 300)
    (a, b), (c, d) = rng.normal(0, 1, (2, 2))
    area_sd, variance_sd, rho = *np.abs(rng.normal(0, (1, 0.7))), 2 * rng.beta(2, 2) - 1
    effects = rng.multivariate_normal([0, 0], [[1, rho], [rho, 1]], 14)[pd.factorize(frame.area)[0]]
    theta = a + b * frame.x + area_sd * effects[:, 0]
    y = rng.normal(theta, np.sqrt(np.exp(c + d * frame.x + variance_sd * effects[:, 1]) / frame.n))
    priors = dict.fromkeys(("coefficient", "variance_coefficient"), "normal(0, 1)")
    priors |= {"area_sd": "half_normal(1)", "variance_sd": "half_normal(0.7)"}
    truth = {"coefficient[Intercept]": a, "coefficient[x]": b, "effect_correlation": rho}
    truth |= {"variance_coefficient[Intercept]": c, "variance_coefficient[x]": d}
    truth |= {"area_sd": area_sd, "variance_sd": variance_sd}
    truth[f"theta[{frame.area[0]} {frame.year[0]}]"] = theta[0]
    return mean_variance_model(correlated=True, priors=priors), frame.assign(y=y), truth


def errors_in_variables(rng: np.random.Generator) -> Problem:
    normals = {
        "coefficient[Intercept]": (0.8, 0.2),
        "intercept[other]": (0, 0.5),
        "slope[other]": (1, 0.1),
        "curvature[other]": (0, 0.03),
    }
    truth = {name: rng.normal(*prior) for name, prior in normals.items()}
    spreads = {"area_sd": 2.0, "variance[survey]": 1.0, "variance[other]": 0.5}
    truth |= {name: stats.invgamma.rvs(5, scale=b, random_state=rng) for name, b in spreads.items()}
    truth["area_sd"] **= 0.5
    eta, a, b, c, sd, survey_variance, other_variance = truth.values()
    mu, size = rng.normal(eta, sd, 60), np.tile([1, 4, 16], 20)
    survey = np.exp(rng.normal(mu, np.sqrt(survey_variance / np.sqrt(size))))
    other = np.exp(rng.normal(a + b * mu + c * mu**2, np.sqrt(other_variance)))
    frame = pd.DataFrame(
        {"area": range(60), "survey": survey * (survey > 1), "n": size, "other": other}
    )
    priors = {name: f"normal({mean}, {width})" for name, (mean, width) in normals.items()}
    priors |= {name: f"inv_gamma_variance(5, {b})" for name, b in spreads.items()}
    censored = {"variance": "size", "size": "n", "zero": "censored", "threshold": 1}
    measures = {
        "survey": pysae.Measure("survey", anchor=True, **censored),
        "other": pysae.Measure("other", link="quadratic"),
    }
    model = pysae.ErrorsInVariables(area="area", measures=measures, priors=priors)
    return model, frame, truth | {f"theta[{k}]": np.exp(mu[k]) for k in range(3)}


def counted(family: str, tails: str | None, rng: np.random.Generator) -> Problem:
    """Thirty areas, of 5 to 50,000 trials or units of exposure."""
    x, n = np.linspace(-1, 1, 30), np.geomspace(5, 50_000, 30).astype(int)[7 * np.arange(30) % 30]
    a, b, sd = rng.normal(-2.5, 0.5), rng.normal(0, 0.5), abs(rng.normal(0, 0.5))
    theta = a + b * x + sd * (rng.standard_t(4, 30) if tails else rng.normal(size=30))
    options: dict = {"se": "error"}
    y = rng.normal(theta, error := 3 / np.sqrt(n))
    if family == "binomial":
        y, options = rng.binomial(n, expit(theta)), {"trials": "n"}
    elif family == "poisson":
        y, options = rng.poisson(n * np.exp(theta)), {"exposure": "n"}
    priors = {
        "coefficient[Intercept]": "normal(-2.5, 0.5)",
        "coefficient[x]": "normal(0, 0.5)",
        "area_sd": "half_normal(0.5)",
    }
    model = pysae.FayHerriot(
        "y ~ x", area="area", family=family, tails=tails, priors=priors, **options
    )
    truth = dict(zip(priors, (a, b, sd), strict=True))
    truth |= {f"theta[{k}]": theta[k] for k in np.argsort(n)[[0, 15, -1]]}
    return model, pd.DataFrame({"area": range(30), "x": x, "y": y, "n": n, "error": error}), truth


def _area_effects(spatial: str | None, tails: str | None, truth: dict, rng: np.random.Generator):
    """By area of the ragged graph, of unit scale; adds the effect's parameter to ``truth``."""
    edges = ragged_graph()
    smooth = bym2_covariance(edges, 1)
    areas, n = smooth.index, len(smooth)
    own = rng.standard_t(4, n) if tails else rng.normal(size=n)
    if spatial == "bym2":
        share = truth["spatial_share"] = rng.beta(0.5, 0.5)
        field = rng.multivariate_normal(np.zeros(n), smooth, method="eigh")
        own = np.sqrt(share) * field + np.sqrt(1 - share) * own
    elif spatial == "sar":
        rho = truth["spatial_autocorrelation"] = 2 * rng.beta(2, 2) - 1
        weights = edges.dropna().pivot(index="area", columns="neighbour", values="weight")
        weights = weights.reindex(index=areas, columns=areas).fillna(0).to_numpy(float)
        own = np.linalg.solve(
            np.eye(n) - rho * weights / weights.sum(1, keepdims=True).clip(1), own
        )
    return pd.Series(own, areas)


def mapped(family: str, spatial: str | None, tails: str | None, n_times: int, rng) -> Problem:
    """The ragged graph's 25 areas, of 10 to 3,000 trials, with no interaction in a panel."""
    priors = {"coefficient[Intercept]": "normal(-2.5, 0.5)", "coefficient[x]": "normal(0, 0.5)"}
    priors["area_sd"] = "half_normal(0.5)"
    a, b, sd = rng.normal(-2.5, 0.5), rng.normal(0, 0.5), abs(rng.normal(0, 0.5))
    truth, kind = dict(zip(priors, (a, b, sd), strict=True)), COUNT_FAMILIES.get(family)
    effects = sd * _area_effects(spatial, tails, truth, rng)
    frame = pd.DataFrame({"area": effects.index.repeat(n_times), "year": [*range(n_times)] * 25})
    k = np.arange(len(frame))
    frame = frame.assign(x=np.sin(k), n=np.geomspace(10, 3000, 25).astype(int)[7 * k % 25])
    theta, frame["error"] = a + b * frame.x + effects[frame.area].to_numpy(), 3 / np.sqrt(frame.n)
    if kind and kind.parameters:
        priors["dispersion"], truth["dispersion"] = "half_normal(0.2)", rng.normal(0, 0.2) ** -2
    given = ORACLES[family](frame.n, theta, truth.get("dispersion")) if kind else None
    frame["y"] = (given or stats.norm(theta, frame.error)).rvs(random_state=rng)
    options = {"area": "area", "family": family, "tails": tails, "priors": priors}
    options |= {kind.denominator: "n"} if kind else {"se": "error"}
    options |= {"spatial": spatial, "neighbours": ragged_graph()} if spatial else {}
    model = pysae.FayHerriot("y ~ x", **options)
    if n_times > 1:
        model = pysae.Longitudinal("y ~ x", time="year", interaction="none", **options)
    for row in np.argsort(frame.n).iloc[[0, len(frame) // 2, -1]]:
        truth[f"theta[{frame.area[row]}{f' {frame.year[row]}' * (n_times > 1)}]"] = theta[row]
    return model, frame, truth


def in_space_and_time(rng: np.random.Generator) -> Problem:
    """Poisson counts on the ragged graph at four uneven times, censored under 5."""
    priors = {"coefficient[Intercept]": "normal(-2.5, 0.5)", "area_sd": "half_normal(0.5)"}
    priors["process_sd"] = "half_normal(0.2)"
    values = rng.normal(-2.5, 0.5), abs(rng.normal(0, 0.5)), abs(rng.normal(0, 0.2))
    truth = dict(zip(priors, values, strict=True))
    truth["process_autocorrelation"] = 2 * rng.beta(2, 2) - 1
    truth["process_spatial_share"] = rng.beta(0.5, 0.5)
    effects = truth["area_sd"] * _area_effects("bym2", None, truth, rng)
    frame = pd.DataFrame({"area": effects.index.repeat(4), "year": [0, 1, 2, 4] * 25})
    frame["n"] = np.geomspace(30, 3000, 25).astype(int)[7 * np.arange(100) % 25]
    process = process_covariance(ragged_graph(), frame.assign(is_sampled=True), truth, True, False)
    theta = values[0] + effects[frame.area].to_numpy()
    theta += rng.multivariate_normal(np.zeros(100), process, method="eigh")
    cases = rng.poisson(frame.n * np.exp(theta))
    frame["y"] = np.where(cases < 5, "<5", cases)
    options = {"family": "poisson", "exposure": "n", "neighbours": ragged_graph()}
    options |= {"area_process": "spatial-ar1", "interaction": "none", "priors": priors}
    for row in np.argsort(frame.n).iloc[[0, 50, -1]]:
        truth[f"theta[{frame.area[row]} {frame.year[row]}]"] = theta[row]
    return pysae.Longitudinal("y ~ 1", area="area", time="year", **options), frame, truth


ON_SPARSE_ENGINE = {
    "BYM2": partial(mapped, "normal", "bym2", None, 1),
    "SAR": partial(mapped, "normal", "sar", None, 1),
    "Poisson, BYM2": partial(mapped, "poisson", "bym2", None, 1),
    "Binomial, SAR panel": partial(mapped, "binomial", "sar", None, 3),
    "Negative binomial panel": partial(mapped, "negative-binomial", None, None, 3),
    "Beta-binomial panel": partial(mapped, "beta-binomial", None, None, 3),
    "Censored Poisson, spatial AR(1)": in_space_and_time,
}
_SPRWM = Case((SplineCase(),), random_walk=True)
FAMILIES = {
    "Fay-Herriot": lambda rng: gaussian(Case(timed=False), rng),
    "Longitudinal (SPRWM)": lambda rng: gaussian(_SPRWM, rng),
    "Multivariate": lambda rng: gaussian(OutcomesCase(), rng),
    "Mean and variance": mean_variance,
    "Errors in variables": errors_in_variables,
    "Anchored": anchored,
    "Binomial": lambda rng: counted("binomial", None, rng),
    "Poisson": lambda rng: counted("poisson", None, rng),
    "Student-t": lambda rng: counted("normal", "student_t", rng),
    "Binomial, Student-t": lambda rng: counted("binomial", "student_t", rng),
    "BYM2, Student-t": partial(mapped, "normal", "bym2", "student_t", 1),
    "SAR, Student-t": partial(mapped, "normal", "sar", "student_t", 1),
    **ON_SPARSE_ENGINE,
}


def ranks(family: str, seed: int, misstated_se: float = 1) -> dict[str, int]:
    model, frame, truth = FAMILIES[family](np.random.default_rng(seed))
    prepared = prepare(model, frame.assign(se=frame.se * misstated_se) if "se" in frame else frame)
    find_mode(prepared)
    thinning = THINNING * (3 if family in ON_SPARSE_ENGINE else 1)  # One step serves several draws.
    effort = SamplerSettings(seed, 1, 200, N_KEPT * thinning, 0.9)
    with progress_bar("", effort, False) as bar:
        engine = load_engine("sparse" if family in ON_SPARSE_ENGINE else "embedded")
        variables = engine.sample(prepared, effort, bar).variables
    draws = dict(zip(prepared.row_names(), variables["theta"][0].T, strict=True))
    draws |= {str(o.name): variables[o.variable][0, :, o.position] for o in prepared.outputs()}
    return {name: int(np.sum(draws[name][::thinning] < value)) for name, value in truth.items()}


def p_values(
    family: str, replications: int, executor: Executor | None, misstated_se: float = 1
) -> pd.Series:
    """For each quantity, of a chi-square test of its ranks in ten bins."""
    tasks = {seed: (family, seed, misstated_se) for seed in range(replications)}
    results = dict(run_all(ranks, tasks, executor, family, None))
    for result in results.values():
        if isinstance(result, Exception):
            raise result
    bins = pd.DataFrame([results[seed] for seed in tasks]) // 10
    return bins.apply(lambda column: stats.chisquare(np.bincount(column, minlength=10)).pvalue)


if __name__ == "__main__":
    # Workers must find the functions under the module's own name.
    from benchmarks.calibration import p_values

    with dask_executor(sys.argv[2] if len(sys.argv) > 2 else None) as cluster:
        for name in os.environ["FAMILIES"].split(";") if "FAMILIES" in os.environ else FAMILIES:
            found = p_values(name, int(sys.argv[1]) if len(sys.argv) > 1 else 200, cluster)
            passes = found.min() > 0.01 / len(found)
            print_row(name, len(found), f"{found.min():.3f}", "passes" if passes else "FAILS")
