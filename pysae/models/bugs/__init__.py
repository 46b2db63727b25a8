"""The models in BUGS, for an independent check of the Stan programs."""

from collections.abc import Callable
from typing import Any

from pysae.errors import InputError
from pysae.models.anchored.program import PreparedAnchored
from pysae.models.bugs import families, mixed
from pysae.models.bugs.common import Bugs
from pysae.models.errors_in_variables.program import PreparedErrorsInVariables
from pysae.models.mean_variance.program import PreparedMeanVariance
from pysae.models.mixed.program import PreparedMixed
from pysae.models.prepared import Prepared

_WRITERS: dict[type[Prepared], Callable[[Any], Bugs]] = {
    PreparedMixed: mixed.mixed_model,
    PreparedMeanVariance: families.mean_variance,
    PreparedErrorsInVariables: families.errors_in_variables,
    PreparedAnchored: families.anchored,
}


def in_bugs(prepared: Prepared) -> Bugs:
    if type(prepared) not in _WRITERS:
        raise InputError("The jags engine has no BUGS program for this model. Use a Stan engine.")
    return _WRITERS[type(prepared)](prepared)
