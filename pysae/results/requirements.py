"""What a publication's arguments must satisfy. A study checks them before it fits."""

from collections.abc import Container
from numbers import Real

import numpy as np

from pysae.errors import InputError, require_positive_number
from pysae.tables.transforms import Transform


def require_threshold(name: str, value: object) -> None:
    if isinstance(value, bool) or not isinstance(value, Real) or not np.isfinite(float(value)):
        raise InputError(f"{name} must be a finite number, not {value!r}.")


def require_max_cv(value: float) -> None:
    require_positive_number("max_cv", value)
    if value > 1:
        raise InputError(f"max_cv is a share, so for {value:g}% write {value / 100:g}.")


def require_reachable(threshold: float, transform: Transform) -> None:
    low, high = transform.bounds
    if not low <= threshold <= high:
        raise InputError(
            f"The threshold {threshold:g} is outside the estimates' range, from {low:g} to "
            f"{high:g}. Give it in their units."
        )


def require_population(known: Container[str]) -> None:
    if "population" not in known:
        raise InputError("rates needs an errors-in-variables model with a population. Drop it.")


def require_suitable_weights(
    known: Container[str], transform: Transform, weights: str | None
) -> None:
    if transform.is_for_rates and weights is None:
        raise InputError("These estimates are rates, which do not add up. Name their weights.")
    if "population" in known and weights is not None:
        raise InputError(
            "These estimates are counts, which add up. Drop the weights; the aggregates will "
            "have their rates too."
        )
