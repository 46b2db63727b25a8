"""Every likelihood for counts, in NumPy and in Stan, against SciPy's distributions."""

import numpy as np
import pytest
import stanli
from scipy.special import ndtri

from pysae.likelihoods.families import COUNT_FAMILIES
from pysae.linalg.quadrature import NODES
from pysae.priors.parameters import Name
from tests.support.cases import prepare
from tests.support.likelihoods import ORACLES
from tests.support.pairs import described, simulated
from tests.support.probe import at

CASES, SIZES = np.array([[0, 0, 1, 3, 12, 40, 40, 300.0], [5, 900, 8, 60, 5000, 40, 700, 1000]])
CASES_TO_TRY = [
    (family, dispersion)
    for family, kind in COUNT_FAMILIES.items()
    for dispersion in ([4, 60, 3e5] if kind.parameters else [None])
]


def made(family, dispersion):
    own = COUNT_FAMILIES[family](CASES, SIZES).with_parameters({Name("dispersion"): dispersion})
    return own, lambda theta: ORACLES[family](SIZES.astype(int), theta, dispersion)


@pytest.mark.parametrize("shift", [-1, 0.2, 1])
@pytest.mark.parametrize(("family", "dispersion"), CASES_TO_TRY)
def test_the_density_its_derivatives_and_the_tails(family, dispersion, shift):
    likelihood, oracle = made(family, dispersion)
    theta, step = likelihood.rough_theta + shift, 0.01
    behind, here, ahead = (oracle(theta + h).logpmf(CASES) for h in (-step, 0, step))
    np.testing.assert_allclose(likelihood.log_density(theta), here, atol=1e-7)
    derivatives = (ahead - behind) / (2 * step), (2 * here - ahead - behind) / step**2
    np.testing.assert_allclose(likelihood.score_and_information(theta), derivatives, 1e-3, 1e-4)
    tails = oracle(theta).cdf(CASES - 1), oracle(theta).sf(CASES)
    for ours, theirs in zip(likelihood.tails(theta), tails, strict=True):
        kept = (theirs > 1e-3) & (theirs < 0.99)
        np.testing.assert_allclose(ndtri(ours[kept]), ndtri(theirs[kept]), atol=0.03)
        assert (ours[theirs == 0] < 1e-9).all()


@pytest.mark.parametrize(("family", "dispersion"), CASES_TO_TRY)
def test_the_quantiles_of_theta(family, dispersion):
    likelihood, oracle = made(family, dispersion)
    is_inside = (CASES > 0) & (CASES < SIZES)
    for k in np.flatnonzero(abs(NODES) < 2):
        first, second = np.where(is_inside, likelihood.quantiles[:, k], 0)
        levels = np.array([oracle(first).sf(CASES - 1), oracle(second).sf(CASES)])
        np.testing.assert_allclose(ndtri(levels[:, is_inside]), NODES[k], atol=0.06)


@pytest.mark.parametrize(
    "family", [name for name, kind in COUNT_FAMILIES.items() if kind.parameters]
)
def test_an_infinite_dispersion_is_the_limit(family):
    likelihood, _ = made(family, np.inf)
    limit, theta = likelihood.limit(CASES, SIZES), likelihood.rough_theta + 0.1
    for name in ("log_density", "score_and_information", "sampling_variance"):
        np.testing.assert_allclose(
            getattr(likelihood, name)(theta), getattr(limit, name)(theta), 1e-7
        )
    np.testing.assert_allclose(likelihood.tails(theta), limit.tails(theta), atol=1e-4)


@pytest.mark.parametrize("start", [-1, -20])
@pytest.mark.parametrize("family", COUNT_FAMILIES)
def test_stan_has_the_same_density(family, start):
    """From the second start, a dispersion is at its largest, and so the family is its limit."""
    table = simulated(True, False)
    program = prepare(described(family, "no-interaction", True), table)
    model = stanli.Model(stan_code=program.source(standalone=True), data=dict(program.data()))
    run = at(model, np.append(np.zeros(model.n_unconstrained - 1), start))
    dispersion = run["dispersion"].item() if "dispersion" in run.variables else None
    if dispersion and dispersion > 1e10:
        family = COUNT_FAMILIES[family].limit.family
    rows = table.iloc[np.argsort(program.survey.input_order)]
    expected = ORACLES[family](rows.n.to_numpy(), run["estimate"].ravel(), dispersion).logpmf(
        rows.cases
    )
    np.testing.assert_allclose(run["log_lik"].ravel(), expected, atol=1e-6)
