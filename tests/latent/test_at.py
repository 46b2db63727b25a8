"""`LatentModel.at` for counts, against dense algebra and importance sampling."""

import numpy as np
import pytest
from scipy import special, stats

from pysae.latent.model import Method
from pysae.likelihoods.families import COUNT_FAMILIES
from tests.support.cases import prepare
from tests.support.likelihoods import ORACLES
from tests.support.pairs import N_AREAS, described, simulated

VALUES = {"area_sd": 0.5, "interaction_sd": 0.3, "group_sd[region]": 0.4, "dispersion": 30}
VALUES |= {"spatial_autocorrelation": 0.6, "process_sd": 0.25, "process_autocorrelation": 0.7}
PRIOR_SD = 2


class Dense:
    """Theta is ``design`` times the coefficients, plus a normal of this ``covariance``."""

    def __init__(self, family, effect, values):
        table = simulated(True, False, sizes=(3, 25))
        model = described(family, effect, True, priors={"coefficient": f"normal(0, {PRIOR_SD})"})
        self.program = prepare(model, table)
        self.rows = rows = table.iloc[np.argsort(self.program.survey.input_order)]
        self.family, self.values, k, year = family, values, rows.k.to_numpy(), rows.year.to_numpy()
        self.design, areas = np.column_stack([np.ones(len(rows)), rows.x]), np.eye(N_AREAS + 1)
        if effect == "sar":
            road = np.eye(N_AREAS + 1, k=1) + np.eye(N_AREAS + 1, k=-1)
            root = areas - values["spatial_autocorrelation"] * road / road.sum(1, keepdims=True)
            areas = np.linalg.inv(root.T @ root)
        self.covariance = values["area_sd"] ** 2 * areas[np.ix_(k, k)]
        if effect == "ar1":
            rho = values["process_autocorrelation"]
            process = values["process_sd"] ** 2 / (1 - rho**2) * rho ** abs(year[:, None] - year)
            self.covariance += (k[:, None] == k) * process
        else:
            self.covariance += values["interaction_sd"] ** 2 * np.eye(len(k))
        if effect == "group":
            self.covariance += values["group_sd[region]"] ** 2 * (k[:, None] % 4 == k % 4)

    def at(self, method):
        names, latent = self.program.parameter_names(), self.program.latent
        named = {name: self.values[str(name)] for name in names if str(name) in self.values}
        return latent.at(latent.matrices.parameters(named), method)

    def log_likelihoods(self, theta):
        given = ORACLES[self.family](self.rows.n.to_numpy(), theta, self.values["dispersion"])
        return given.logpmf(self.rows.cases.to_numpy())

    def laplace(self, mean, covariance):
        """The log marginal likelihood, and the mode with its precision."""
        prior, theta = np.linalg.inv(covariance), mean
        for _ in range(12):
            behind, here, ahead = self.log_likelihoods(theta + np.array([[-1e-3], [0], [1e-3]]))
            precision = prior + np.diag(2 * here - ahead - behind) / 1e-6
            theta = theta + np.linalg.solve(
                precision, (ahead - behind) / 2e-3 - prior @ (theta - mean)
            )
        height = here.sum() - (theta - mean) @ prior @ (theta - mean) / 2
        return height - np.linalg.slogdet(precision @ covariance)[1] / 2, theta, precision


def dense_pair(family, effect):
    """At two values of the parameters, since a constant is left out."""
    return [
        Dense(family, effect, {k: v * factor for k, v in VALUES.items()}) for factor in (1, 1.3)
    ]


pytestmark = [
    pytest.mark.filterwarnings("ignore:The dispersion and"),
    pytest.mark.parametrize("effect", ["area", "group", "sar", "ar1"]),
    pytest.mark.parametrize("family", COUNT_FAMILIES),
]


def test_laplace_for_reml_and_ml(family, effect):
    gaps = []
    for dense in dense_pair(family, effect):
        flat = dense.covariance + 1e6 * dense.design @ dense.design.T
        reml = dense.laplace(np.zeros(len(flat)), flat)[0]
        gaps.append(dense.at(Method.REML).log_marginal - reml)
    assert np.ptp(gaps) < 1e-4
    at, scaled = dense.at(Method.ML), dense.program.latent.scaled
    beta = (scaled.to_user @ np.append(at.coefficients(), 1))[:2]

    def profile(coefficients):
        return dense.laplace(dense.design @ coefficients, dense.covariance)[0]

    assert at.log_marginal - len(flat) * np.log(2 * np.pi) / 2 == pytest.approx(
        profile(beta), abs=1e-5
    )
    slopes = [(profile(beta + h) - profile(beta - h)) / 0.02 for h in 0.01 * np.eye(2)]
    np.testing.assert_allclose(slopes, 0, atol=2e-3)


@pytest.mark.parametrize("method", list(Method))
def test_the_shortcut_has_the_right_slope(family, effect, method):
    dense = Dense(family, effect, VALUES)
    at, latent = dense.at(method), dense.program.latent
    moved = [at.parameters._replace(moments=at.parameters.moments * f) for f in (0.99, 1.01)]
    quick = np.diff([at.change_towards(each) for each in moved])
    assert quick == pytest.approx(
        np.diff([latent.at(each, method).log_marginal for each in moved]), abs=5e-4
    )


@pytest.mark.slow
def test_expectation_propagation(family, effect):
    gaps, rng = [], np.random.default_rng(0)
    for dense in dense_pair(family, effect):
        covariance = dense.covariance + PRIOR_SD**2 * dense.design @ dense.design.T
        _, mode, precision = dense.laplace(np.zeros(len(covariance)), covariance)
        proposal = stats.multivariate_t(mode, np.linalg.inv(precision), df=60)
        theta = proposal.rvs(100_000, rng)
        logs = dense.log_likelihoods(theta).sum(1) - proposal.logpdf(theta)
        logs += stats.multivariate_normal(cov=covariance).logpdf(theta)
        at = dense.at(Method.BAYES)
        gaps.append(at.log_marginal - special.logsumexp(logs))
    assert np.ptp(gaps) < 0.04
    weights = special.softmax(logs)
    sd = np.sqrt(weights @ (theta - weights @ theta) ** 2)
    drawn = dense.program.latent.scaled.centre + at.draws(rng, 40_000).theta.T
    np.testing.assert_allclose((drawn.mean(0) - weights @ theta) / sd, 0, atol=0.05)
    np.testing.assert_allclose(drawn.std(0), sd, rtol=0.04)
