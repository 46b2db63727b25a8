"""The one place that calls ArviZ, in either its 0.23 or its 1.x form."""

import warnings
from collections.abc import Sequence
from functools import cache
from types import ModuleType
from typing import TYPE_CHECKING, Any, cast

import numpy as np
import xarray as xr

from pysae.arrays import Floats

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@cache
def _arviz() -> ModuleType:
    with warnings.catch_warnings():
        # 0.23 announces its successor on import.
        warnings.simplefilter("ignore", FutureWarning)
        import arviz
    return cast(ModuleType, arviz)


def _is_old() -> bool:
    return str(_arviz().__version__).startswith("0.")


def _dataset(draws: Floats) -> xr.Dataset:
    coords = dict(zip(("chain", "draw", "quantity"), map(np.arange, draws.shape), strict=True))
    return xr.Dataset({"x": (tuple(coords), draws)}, coords)


def inference_data(groups: dict[str, xr.Dataset]) -> Any:
    """An ``InferenceData`` under ArviZ 0.23, a ``DataTree`` under 1.x."""
    if _is_old():
        return _arviz().InferenceData(**groups)
    return xr.DataTree.from_dict(groups)


def mcse_of_sd(draws: Floats) -> Floats:
    with np.errstate(invalid="ignore", divide="ignore"):
        return np.asarray(_arviz().mcse(_dataset(draws), method="sd")["x"])


def psis_loo(log_densities: Floats) -> tuple[Floats, Floats]:
    """Each unit's elpd and Pareto k, from its log density by draw. Draws count as independent."""
    elpd, pareto_k = log_densities[0].copy(), np.zeros(log_densities.shape[1])
    # A density that no parameter moves needs no weights, and has no tail to fit.
    varies = np.ptp(log_densities, axis=0) > 1e-12
    if varies.any():
        dataset = _dataset(log_densities[None][..., varies])
        data = inference_data({"posterior": dataset, "log_likelihood": dataset})
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # The caller reports high k in its own terms.
            result = _arviz().loo(data, pointwise=True, reff=1.0)
        elpd[varies] = result.loo_i if _is_old() else result.elpd_i
        pareto_k[varies] = result.pareto_k
    return elpd, pareto_k


def chain_figure(kind: str, draws: Floats, names: Sequence[str]) -> "Figure":
    """ArviZ's ``trace`` or ``autocorr`` plot of these quantities, as a Matplotlib figure."""
    variables = {name: (("chain", "draw"), draws[..., k]) for k, name in enumerate(names)}
    coords = {"chain": np.arange(draws.shape[0]), "draw": np.arange(draws.shape[1])}
    data = inference_data({"posterior": xr.Dataset(variables, coords)})
    plot = getattr(_arviz(), f"plot_{kind}")
    if _is_old():
        axes = plot(data, **({"combined": True} if kind == "autocorr" else {}))
        return cast("Figure", np.ravel(axes)[0].figure)
    return cast("Figure", plot(data, backend="matplotlib").viz["figure"].item())
