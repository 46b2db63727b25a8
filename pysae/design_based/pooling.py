"""The level of a variance, pooled over the domains."""

import numpy as np
from scipy.optimize import minimize

from pysae.arrays import Floats, Ints
from pysae.design_based.sample import Sample

# The squared CV of the domains' true variances. It limits the weight of a large domain.
_HETEROGENEITY = 0.1
# Ridge penalties, as prior SDs: of the slope on the log of the sample size, and of each level.
_SLOPE_SD, _TIME_SD, _SUBGROUP_SD = 0.1, 0.5, 1.5


def precision(df: Floats | Ints) -> Floats:
    """Of a variance on these degrees of freedom, relative to its square."""
    return df / (2 + _HETEROGENEITY * df)


def pooled(sample: Sample, values: Floats, df: Floats) -> Floats:
    """The fitted values of a gamma regression on the time, the subgroup and the log sample size.

    They are NaN unless some domain has a positive value on positive degrees of freedom.
    """
    known = (df > 1e-9) & np.isfinite(values)
    factors = {role: sample.keys.codes(role) for role in sample.keys.columns if role != "area"}
    # A time or a subgroup with no case at all would have a level of 0, so takes that of the others.
    for codes in factors.values() or [0 * known]:
        known &= np.isin(codes, codes[known & (values > 0)])
    if not known.any():
        return np.full(len(df), np.nan)
    weights, values = precision(df[known]), values[known].clip(0)
    mean = np.average(values, weights=weights)
    size = np.log(sample.sums(sample.weight != 0).clip(1))
    columns = [np.ones(len(df)), _SLOPE_SD * (size - np.average(size[known], weights=weights))]
    for role, codes in factors.items():
        sd = _TIME_SD if role == "time" else _SUBGROUP_SD
        columns += [sd * (codes == each) for each in np.unique(codes)]
    design = np.column_stack(columns)
    x, y, is_penalised = design[known], values / mean, np.arange(len(columns)) > 0

    def deviance(coefficients: Floats) -> tuple[float, Floats]:
        logs, penalised = x @ coefficients, coefficients * is_penalised
        ratio = y * np.exp(-logs)
        value = weights @ (ratio + logs) + penalised @ penalised / 2
        return float(value), x.T @ (weights * (1 - ratio)) + penalised

    found = minimize(deviance, np.zeros(len(columns)), jac=True, method="BFGS", tol=1e-9)
    return np.asarray(mean * np.exp(design @ found.x))
