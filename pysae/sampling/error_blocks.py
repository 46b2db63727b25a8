"""The sampling errors' covariance within each cell of the grid."""

import numpy as np

from pysae.arrays import Floats
from pysae.effects.mixed_model import MixedModel
from pysae.linalg.grid import Grid


def sampling_blocks(model: MixedModel, variance: Floats, grid: Grid) -> Floats:
    """By cell, row and row, with 1 on the diagonal for an unsampled row.

    An autocorrelation that is to be estimated is left at 1, for the caller to multiply in.
    """
    se = grid.by_cell(np.sqrt(variance))
    correlation = np.eye(grid.cell_size)
    if model.survey.sampling_correlation is not None:
        correlation = grid.by_cell(model.survey.sampling_correlation)
    elif serial := model.serial:
        rho = serial.sampling_correlation
        correlation = (1.0 if rho is None else rho) ** serial.lags
    blocks = se[:, :, None] * correlation * se[:, None, :]
    return np.asarray(blocks + np.eye(grid.cell_size) * (se == 0)[:, :, None])
