"""The models of a sweep."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from itertools import product
from typing import Any

from pysae.errors import InputError
from pysae.formula.parsing import with_spline
from pysae.formula.splines import SPLINE_OPTIONS
from pysae.models.base import FormulaModel, specification_of


def variants(
    model: FormulaModel, grid: Mapping[str, Any]
) -> dict[str, tuple[dict[str, Any], FormulaModel]]:
    """Each distinct variant by name, with the options that set it apart."""
    axes = {
        name: list(values)
        if isinstance(values, Iterable) and not isinstance(values, str)
        else [values]
        for name, values in grid.items()
        if values is not None
    }
    if not axes or not all(axes.values()):
        raise InputError("A sweep needs something to vary, such as knots=range(41).")
    if "random_walk" in axes and "time" not in specification_of(model).key_columns:
        raise InputError("random_walk can be swept only in a model with a time column.")
    if axes.keys() & SPLINE_OPTIONS and specification_of(model).n_splines != 1:
        raise InputError(
            "To sweep a spline's options, the formula needs exactly one spline(x) term."
        )
    if "split" in axes and "split" not in axes.setdefault("placement", ["split"]):
        raise InputError('Values for split need the placement "split" among the placements.')
    found = {}
    for values in product(*axes.values()):
        options = {
            k: v.item() if hasattr(v, "item") else v for k, v in zip(axes, values, strict=True)
        }
        changes = {name: value for name, value in options.items() if name in SPLINE_OPTIONS}
        if options.get("placement", "split") != "split":
            changes["split"] = None
            options.pop("split", None)
        if options.get("knots") == 0:
            changes = {k: v for k, v in changes.items() if k in ("knots", "degree")}
            options = {k: v for k, v in options.items() if k in changes or k == "random_walk"}
        fields = {name: value for name, value in options.items() if name == "random_walk"}
        if changes:
            fields["formula"] = with_spline(model.formula, changes)
        if fields.get("random_walk") is False and isinstance(model.priors, Mapping):
            # The walk's priors stay with the variants that have one.
            fields["priors"] = {k: v for k, v in model.priors.items() if not k.startswith("time_")}
        name = " ".join(f"{key}={value}" for key, value in options.items())
        found[name] = (options, replace(model, **fields))
    return found
