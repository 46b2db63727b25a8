"""Small-area estimation with Stan. Only the names in ``__all__`` are public."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from pysae import agencies as agencies
    from pysae import fay as fay
    from pysae.assess.backtesting import backtest as backtest
    from pysae.assess.checks import check as check
    from pysae.assess.comparison import compare as compare
    from pysae.assess.crosschecking import crosscheck as crosscheck
    from pysae.assess.leave_out import loo as loo
    from pysae.assess.sweeping import sweep as sweep
    from pysae.design_based.estimation import direct as direct
    from pysae.errors import ConvergenceWarning as ConvergenceWarning
    from pysae.errors import EngineError as EngineError
    from pysae.errors import InputError as InputError
    from pysae.fitting import fit as fit
    from pysae.models.anchored.model import Anchored as Anchored
    from pysae.models.errors_in_variables.measure import Measure as Measure
    from pysae.models.errors_in_variables.model import ErrorsInVariables as ErrorsInVariables
    from pysae.models.fay_herriot import FayHerriot as FayHerriot
    from pysae.models.longitudinal import Longitudinal as Longitudinal
    from pysae.models.mean_variance.model import MeanVariance as MeanVariance
    from pysae.models.multivariate import Multivariate as Multivariate
    from pysae.models.unit_level.model import UnitLevel as UnitLevel
    from pysae.report import plots as plots
    from pysae.results.fit import Fit as Fit
    from pysae.results.fit import load as load
    from pysae.tables.reading import read as read

# Imported on first use, so that `pysae --help` does not wait for pandas.
_HOMES = {
    "Anchored": "models.anchored.model",
    "ConvergenceWarning": "errors",
    "EngineError": "errors",
    "ErrorsInVariables": "models.errors_in_variables.model",
    "FayHerriot": "models.fay_herriot",
    "Fit": "results.fit",
    "InputError": "errors",
    "Longitudinal": "models.longitudinal",
    "MeanVariance": "models.mean_variance.model",
    "Measure": "models.errors_in_variables.measure",
    "Multivariate": "models.multivariate",
    "UnitLevel": "models.unit_level.model",
    "backtest": "assess.backtesting",
    "check": "assess.checks",
    "compare": "assess.comparison",
    "crosscheck": "assess.crosschecking",
    "direct": "design_based.estimation",
    "fit": "fitting",
    "load": "results.fit",
    "loo": "assess.leave_out",
    "read": "tables.reading",
    "sweep": "assess.sweeping",
}
_MODULES = {"agencies": "agencies", "fay": "fay", "plots": "report.plots"}
__all__ = sorted([*_HOMES, *_MODULES])


def __getattr__(name: str) -> Any:
    if name == "__version__":
        return import_module("importlib.metadata").version("pysae")
    if name in _MODULES:
        return import_module(f"pysae.{_MODULES[name]}")
    if name not in _HOMES:
        raise AttributeError(f"module 'pysae' has no attribute {name!r}")
    return getattr(import_module(f"pysae.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
