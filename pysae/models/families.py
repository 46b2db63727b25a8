"""Models by the names that study files and the command line give them."""

from collections.abc import Callable, Mapping
from dataclasses import MISSING, fields
from typing import Any

from pysae.errors import InputError, listing, require_choice, require_known
from pysae.models.base import Model
from pysae.models.fay_herriot import FayHerriot
from pysae.models.longitudinal import Longitudinal
from pysae.models.mean_variance.model import MeanVariance
from pysae.models.multivariate import Multivariate

_FAMILIES: dict[str, tuple[type[Model], Callable[..., Model]]] = {
    "fh": (FayHerriot, FayHerriot),
    "gnk": (Longitudinal, Longitudinal.gnk),
    "spm": (Longitudinal, Longitudinal.spm),
    "sprwm": (Longitudinal, Longitudinal.sprwm),
    "longitudinal": (Longitudinal, Longitudinal),
    "multivariate": (Multivariate, Multivariate),
    "mean-variance": (MeanVariance, MeanVariance),
}


def model_from_settings(settings: Mapping[str, Any]) -> Model:
    """A model from its ``model`` name and its constructor's arguments."""
    arguments = dict(settings)
    name = arguments.pop("model", None)
    if name is None:
        raise InputError(f"Name the model: {listing(_FAMILIES, most=20, joint='or')}.")
    require_choice("model", name, _FAMILIES)
    family, construct = _FAMILIES[name]
    require_known(f"setting for the {name} model", arguments, [f.name for f in fields(family)])
    required = [each.name for each in fields(family) if each.default is MISSING]
    if missing := [each for each in required if each not in arguments]:
        raise InputError(f"The {name} model needs {listing(missing)} to be given.")
    return construct(**arguments)
