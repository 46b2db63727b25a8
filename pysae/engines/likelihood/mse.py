"""What estimating the variances adds to the EBLUP's mean squared error.

The estimator is g1 + g2 + 2 g3, less the bias of g1 under ML (Datta and Lahiri, 2000), with the
inverse of the expected information as the variances' covariance.
"""

import numpy as np

from pysae.arrays import Floats, Mask
from pysae.engines.likelihood.maximum import Maximum
from pysae.latent.model import Method
from pysae.linalg.blocks import BlockLowRank, root, times
from pysae.linalg.equations import Covariances, MixedModelEquations


def _latent(covariances: Covariances, columns: Floats) -> BlockLowRank:
    return BlockLowRank(covariances.effects, times(columns, covariances.shared), columns)


def _total(covariances: Covariances, columns: Floats) -> BlockLowRank:
    return _latent(covariances, columns).plus(
        columns[..., :0], columns[..., :0], covariances.errors
    )


def _combined(derivatives: list[Covariances], weights: Floats) -> Covariances:
    parts = zip(*((each.effects, each.errors, each.shared) for each in derivatives), strict=True)
    effects, errors, shared = (np.tensordot(weights, np.array(part), axes=1) for part in parts)
    return Covariances(effects, errors, shared)


def inverted(information: Floats) -> tuple[Floats, Mask]:
    """The parameters' covariance, and those along which the likelihood is flat."""
    sizes = np.sqrt(np.diag(information).clip(0))
    scales = np.outer(*[np.where(sizes > 0, sizes, 1)] * 2)
    covariance = np.linalg.pinv(information / scales, rcond=1e-10, hermitian=True) / scales
    return covariance, np.diag((covariance * scales) @ (information / scales)) < 0.99


def second_order_terms(
    maximum: Maximum, equations: MixedModelEquations, method: Method
) -> tuple[Floats, Floats, Mask]:
    """The addition to each area's block of the MSE, and the natural parameters' covariance.

    Last come the parameters along which the likelihood is flat.
    """
    matrices = maximum.coordinates.matrices
    addition = np.zeros(equations.covariances.effects.shape)
    derivatives = maximum.coordinates.derivatives(maximum.natural)
    if not derivatives:
        return addition, np.empty((0, 0)), np.empty(0, dtype=bool)
    fitted_columns = matrices.whole_penalised if method is Method.ML else matrices.penalised
    metric = equations.precision(fitted_columns)
    totals = [_total(each, fitted_columns) for each in derivatives]
    weighted = [metric @ each for each in totals]
    information = np.zeros((len(weighted), len(weighted)))
    for a, b in zip(*np.tril_indices(len(weighted)), strict=True):
        information[a, b] = information[b, a] = weighted[a].trace_with(weighted[b]) / 2
    covariance, undetermined = inverted(information)

    # The part of a shared effect that the fixed columns span moves no prediction.
    precision = equations.precision(matrices.penalised)
    gain = _latent(equations.covariances, matrices.penalised) @ precision

    def through_weights(direction: Covariances) -> BlockLowRank:
        return _latent(direction, matrices.penalised) - gain @ _total(direction, matrices.penalised)

    for weights in root(covariance).T:
        moved = through_weights(_combined(derivatives, weights))
        addition += 2 * (moved @ precision).diagonal_blocks_with(moved)
    if method is Method.ML:
        lost = [each.trace_with(equations.projection) - each.trace_with(metric) for each in totals]
        bias = _combined(derivatives, covariance @ np.array(lost) / 2)
        latent = _latent(bias, matrices.penalised)
        addition -= latent.diagonal_blocks() - latent.diagonal_blocks_with(gain)
        addition += gain.diagonal_blocks_with(through_weights(bias))
    return addition, covariance, undetermined
