"""Models by the names that study files and the command line give them."""

from collections.abc import Callable, Mapping
from inspect import signature
from typing import Any

from pysae.errors import InputError, listing, require_choice, require_known
from pysae.models.anchored.model import Anchored
from pysae.models.base import Model
from pysae.models.errors_in_variables.model import ErrorsInVariables
from pysae.models.fay_herriot import FayHerriot
from pysae.models.longitudinal import Longitudinal
from pysae.models.mean_variance.model import MeanVariance
from pysae.models.multivariate import Multivariate
from pysae.models.unit_level.model import UnitLevel

# A preset that passes its options on takes the arguments of its class.
FAMILIES: dict[str, tuple[Callable[..., Model], Callable[..., Model]]] = {
    "fh": (FayHerriot, FayHerriot),
    "gnk": (Longitudinal, Longitudinal.gnk),
    "spm": (Longitudinal, Longitudinal.spm),
    "sprwm": (Longitudinal, Longitudinal.sprwm),
    "longitudinal": (Longitudinal, Longitudinal),
    "multivariate": (Multivariate, Multivariate),
    "mean-variance": (MeanVariance, MeanVariance),
    "unit-level": (UnitLevel, UnitLevel),
    "anchored": (Anchored, Anchored),
    "errors-in-variables": (ErrorsInVariables, ErrorsInVariables),
    "child-poverty": (ErrorsInVariables.child_poverty, ErrorsInVariables.child_poverty),
    "median-income": (ErrorsInVariables.median_income, ErrorsInVariables.median_income),
}


def model_from_settings(settings: Mapping[str, Any]) -> Model:
    """A model from its ``model`` name and its constructor's arguments."""
    arguments = dict(settings)
    name = arguments.pop("model", None)
    if name is None:
        raise InputError(f"Name the model: {listing(FAMILIES, most=20, joint='or')}.")
    require_choice("model", name, FAMILIES)
    declared, construct = FAMILIES[name]
    accepted = signature(declared).parameters
    require_known(f"setting for the {name} model", arguments, accepted)
    if missing := [k for k, v in accepted.items() if v.default is v.empty and k not in arguments]:
        raise InputError(f"The {name} model needs {listing(missing)} to be given.")
    return construct(**arguments)
