"""Student-t tails on a spatial effect, against importance sampling from the model's definition."""

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

import pysae
from tests.support.lattices import bym2_covariance

# The last of these eight areas on a road has no row.
ROAD = pd.DataFrame(
    [(f"a{a}", f"a{a + s}", 1) for a in range(8) for s in (-1, 1) if 0 <= a + s < 8],
    columns=["area", "neighbour", "weight"],
)
TABLE = pd.DataFrame(
    {"area": [f"a{k}" for k in range(7)], "y": [10, 14, 21, 70, 25, 22, 35.0], "se": 9.0}
)
PRIORS = {"coefficient": "normal(20, 5)", "area_sd": "inv_gamma_variance(6, 300)"}


def by_importance_sampling(spatial, is_heavy, n=1_500_000):
    """Each area's posterior mean and SD, and each row's leave-one-out log density."""
    rng = np.random.default_rng(0)
    own = rng.standard_t(4, (n, 8)) if is_heavy else rng.normal(size=(n, 8))
    if spatial == "bym2":
        share = rng.beta(0.5, 0.5, (n, 1))
        field = rng.multivariate_normal(np.zeros(8), bym2_covariance(ROAD, 1), n, method="eigh")
        effects = np.sqrt(share) * field + np.sqrt(1 - share) * own
    else:
        weights, rho = np.eye(8, k=1) + np.eye(8, k=-1), 2 * rng.beta(2, 2, (n, 1)) - 1
        values, vectors = np.linalg.eig(weights / weights.sum(1, keepdims=True))
        effects = (own @ np.linalg.inv(vectors).T / (1 - rho * values)) @ vectors.T
    theta = rng.normal(20, 5, (n, 1)) + np.sqrt(300 / rng.gamma(6, size=(n, 1))) * effects
    logs = stats.norm.logpdf(TABLE.y, theta[:, :7], 9)
    joint = logs.sum(1)
    mean = special.softmax(joint) @ theta
    sd = np.sqrt(special.softmax(joint) @ (theta - mean) ** 2)
    return mean, sd, special.logsumexp(joint) - special.logsumexp(joint[:, None] - logs, axis=0)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:The Pareto k")
@pytest.mark.parametrize("spatial", ["bym2", "sar"])
def test_estimates_a_prediction_and_leave_one_out(spatial):
    options = {"neighbours": ROAD, "spatial": spatial, "tails": "student_t", "priors": PRIORS}
    fit = pysae.fit(pysae.FayHerriot("y ~ 1", area="area", se="se", **options), TABLE, draws=2000)
    found = pd.concat([fit.estimates(), fit.predict(pd.DataFrame({"area": ["a7"]}))])
    mean, sd, elpd = by_importance_sampling(spatial, is_heavy=True)
    np.testing.assert_allclose((found.estimate - mean) / sd, 0, atol=0.12)
    np.testing.assert_allclose(found.sd, sd, rtol=0.12)
    # The outlier's importance weights are too uneven to compare.
    np.testing.assert_allclose(pysae.loo(fit).elpd.drop(3), np.delete(elpd, 3), atol=0.15)
    assert mean[3] - by_importance_sampling(spatial, is_heavy=False)[0][3] > 0.5 * sd[3]
