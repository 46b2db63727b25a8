"""How far expectation propagation may be from the posterior that it approximates.

To first order, a row's theta has the skewness and the kurtosis of every row's tilted distribution,
each times the third or the fourth power of the two rows' correlation (Opper, Paquet and Winther,
2013). The draws have only a row's own share of those, so the other rows' shares are their error.
"""

import numpy as np

from pysae.arrays import Floats
from pysae.latent.conditional import Conditional
from pysae.latent.expectation_propagation import ExpectationPropagation
from pysae.linalg.simulation import estimated

_N_PROBED = 48
# What a unit of skewness, and of kurtosis, adds to a 95% limit, by Cornish and Fisher's expansion.
_OF_SKEWNESS, _OF_KURTOSIS = 0.47, 0.07


def errors_of_estimates(conditional: Conditional) -> Floats:
    """By sampled row, in SDs: the larger of the errors in its mean rate and in its 95% limits.

    In a large table, only the rows that are most at risk are probed, and the rest have 0.
    """
    assert isinstance(conditional, ExpectationPropagation)
    matrices, rows = conditional.matrices, conditional.rows
    variance, cumulants = rows.mean_and_variance[1], np.array(rows.skewness_and_kurtosis())
    ranked = (np.argsort(-each)[:_N_PROBED] for each in (variance, np.abs(cumulants[0])))
    probed = np.unique(
        [*ranked, np.linspace(0, len(variance) - 1, min(_N_PROBED, len(variance))).astype(int)]
    )
    # The effect of a change in one row's response is its covariance with all, times its precision.
    changes = np.zeros((matrices.grid.n_rows, len(probed)))
    changes[matrices.grid.position[matrices.seen][probed], np.arange(len(probed))] = 1
    moved = estimated(conditional.equations, changes.reshape(*matrices.sampled.shape, -1)).theta
    covariance = matrices.grid.rows(moved)[matrices.seen] / conditional.sites.precision[probed]
    correlation = (covariance / np.sqrt(variance[:, None] * variance[probed])).clip(-1, 1)
    if matrices.model.has_effect_in_every_row:
        correlation[probed, np.arange(len(probed))] = 0
    cubes, sd = correlation * correlation * correlation, np.sqrt(variance[probed])
    skewness, kurtosis = np.abs([cumulants[0] @ cubes, cumulants[1] @ (cubes * correlation)])
    # The rate is at most exponential in theta, and its true CV is seldom far above 1.
    of_mean = (skewness * sd**3 / 6 + kurtosis * sd**4 / 24) / np.minimum(sd, 1.5)
    errors = np.zeros(len(variance))
    errors[probed] = np.maximum(of_mean, _OF_SKEWNESS * skewness + _OF_KURTOSIS * kurtosis)
    return errors
