"""The sampling errors' covariance within each cell of the grid, standardised."""

import numpy as np

from pysae.arrays import Floats
from pysae.effects.mixed_model import MixedModel
from pysae.linalg.grid import Grid
from pysae.programs.integrated.standardising import Standardised


def sampling_blocks(model: MixedModel, scaled: Standardised, grid: Grid) -> Floats:
    """By cell, row and row, with 1 on the diagonal for an unsampled row.

    An autocorrelation that is to be estimated is left at 1, for the caller to multiply in.
    """
    se = grid.by_cell(np.sqrt(scaled.sampling_variance))
    correlation = np.eye(grid.cell_size)
    if model.survey.sampling_correlation is not None:
        correlation = grid.by_cell(model.survey.sampling_correlation)
    elif serial := model.serial:
        rho = serial.sampling_correlation
        correlation = (1.0 if rho is None else rho) ** serial.lags
    blocks = se[:, :, None] * correlation * se[:, None, :]
    return np.asarray(blocks + np.eye(grid.cell_size) * (se == 0)[:, :, None])
