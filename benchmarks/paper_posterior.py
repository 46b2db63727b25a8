"""Every basis and placement on the real panel, against Metropolis on the dense likelihood."""

from dataclasses import replace

import numpy as np
import pandas as pd
from scipy.linalg import cholesky, solve_triangular

import pysae
from benchmarks.common import print_row, state_table
from tests.support.definitions import Case, SplineCase

FIVE = SplineCase(knots=5)
SPLINES = {
    "truncated, equal": replace(FIVE, placement="equal"),
    "truncated, split": replace(FIVE, placement="split", split=47000),
    "radial, quantile": replace(FIVE, basis="radial"),
    "radial, equal": replace(FIVE, basis="radial", placement="equal"),
    "B-spline, quantile": replace(FIVE, basis="bspline"),
    "quadratic B-spline, equal": replace(FIVE, basis="bspline", degree=2, placement="equal"),
}
CASES = {f"SPM, {name}": Case((spline,), linear=()) for name, spline in SPLINES.items()}
CASES["SPRWM, truncated, quantile"] = Case((FIVE,), linear=(), random_walk=True)


def metropolis_mean(case: Case, frame: pd.DataFrame, sweeps: int = 3000) -> np.ndarray:
    names = ["spline_sd[x]", "area_sd", *(f"interaction_sd[{y}]" for y in frame.year.unique())]
    names += ["time_sd"] * case.random_walk
    units = [case.gaussian(frame, {n: float(n == name) for n in names}) for name in names]
    kernels = np.array([sum(z @ g @ z.T for _, z, g in unit.effects) for unit in units])
    x, y, noise = np.linalg.qr(units[0].fixed)[0], units[0].y, units[0].sampling_covariance

    def evaluate(log_sd: np.ndarray) -> tuple[float, np.ndarray]:
        root = cholesky(noise + np.tensordot(np.exp(2 * log_sd), kernels, 1), lower=True)
        white = solve_triangular(root, np.column_stack([x, y]), lower=True)
        q, r = np.linalg.qr(white[:, :-1])
        residual = white[:, -1] - q @ (q.T @ white[:, -1])
        density = -np.log(np.diag(root)).sum() - np.log(abs(np.diag(r))).sum()
        density -= residual @ residual / 2 + np.sum(0.002 * log_sd + 0.001 * np.exp(-2 * log_sd))
        return density, y - noise @ solve_triangular(root, residual, lower=True, trans="T")

    rng = np.random.default_rng(0)
    state = np.zeros(len(names))
    density, mean = evaluate(state)
    means = []
    for _ in range(sweeps):
        for k in range(len(names)):
            proposal = state.copy()
            proposal[k] += rng.normal(0, rng.choice([0.3, 4]))
            try:
                new_density, new_mean = evaluate(proposal)
            except np.linalg.LinAlgError:
                continue  # Only at SDs so large that the density is nil.
            if np.log(rng.random()) < new_density - density:
                state, density, mean = proposal, new_density, new_mean
        means.append(mean)
    return np.mean(means[sweeps // 10 :], axis=0)


def main() -> None:
    columns = {"state": "area", "cps_median": "y", "cps_se": "se", "irs_mean_agi": "x"}
    frame = state_table("panel_1995_1999").rename(columns=columns)
    for name, case in CASES.items():
        fit = pysae.fit(pysae.Longitudinal(**case.arguments(), priors="paper"), frame)
        table = fit.estimates()
        gap = ((table.estimate - metropolis_mean(case, frame)).abs() / table.sd).max()
        print_row(name, f"{gap:.2f}", fit.converged)


if __name__ == "__main__":
    main()
