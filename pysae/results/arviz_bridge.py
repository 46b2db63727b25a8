"""The one place that calls ArviZ, in either its 0.23 or its 1.x form."""

import warnings
from functools import cache
from types import ModuleType
from typing import Any, cast

import numpy as np
import xarray as xr

from pysae.arrays import Floats


@cache
def _arviz() -> ModuleType:
    with warnings.catch_warnings():
        # 0.23 announces its successor on import.
        warnings.simplefilter("ignore", FutureWarning)
        import arviz
    return cast(ModuleType, arviz)


def rhat_and_ess(draws: Floats) -> tuple[Floats, Floats]:
    """Rank-normalised split R-hat and bulk ESS, for draws by chain, draw and quantity."""
    dataset = xr.Dataset({"x": (("chain", "draw", "quantity"), draws)})
    with np.errstate(invalid="ignore", divide="ignore"):
        rhat, ess = _arviz().rhat(dataset), _arviz().ess(dataset, method="bulk")
    return np.asarray(rhat["x"]), np.asarray(ess["x"])


def inference_data(groups: dict[str, xr.Dataset]) -> Any:
    """An ``InferenceData`` under ArviZ 0.23, a ``DataTree`` under 1.x."""
    if _arviz().__version__.startswith("0."):
        return _arviz().InferenceData(**groups)
    return xr.DataTree.from_dict(groups)
