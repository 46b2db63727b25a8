"""Small-area estimation with Stan. Only the names in ``__all__`` are public."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from pysae import fay
    from pysae.assess.comparison import compare
    from pysae.errors import ConvergenceWarning, EngineError, InputError
    from pysae.fitting import fit
    from pysae.models.fay_herriot import FayHerriot
    from pysae.models.longitudinal import Longitudinal
    from pysae.models.mean_variance.model import MeanVariance
    from pysae.models.multivariate import Multivariate
    from pysae.results.fit import Fit, load

__all__ = [
    "ConvergenceWarning",
    "EngineError",
    "FayHerriot",
    "Fit",
    "InputError",
    "Longitudinal",
    "MeanVariance",
    "Multivariate",
    "compare",
    "fay",
    "fit",
    "load",
]

# Imported on first use, so that `pysae --help` does not wait for pandas.
_HOMES = {
    "ConvergenceWarning": "errors",
    "EngineError": "errors",
    "FayHerriot": "models.fay_herriot",
    "Fit": "results.fit",
    "InputError": "errors",
    "Longitudinal": "models.longitudinal",
    "MeanVariance": "models.mean_variance.model",
    "Multivariate": "models.multivariate",
    "compare": "assess.comparison",
    "fit": "fitting",
    "load": "results.fit",
}


def __getattr__(name: str) -> Any:
    if name == "__version__":
        return import_module("importlib.metadata").version("pysae")
    if name == "fay":
        return import_module("pysae.fay")
    if name not in _HOMES:
        raise AttributeError(f"module 'pysae' has no attribute {name!r}")
    return getattr(import_module(f"pysae.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
