"""From what an earlier format saved to what it meant."""

from collections.abc import Mapping
from typing import Any

from pysae.errors import InputError
from pysae.formula.parsing import expanded, parse_covariates
from pysae.geography.graph import Graph

_FORMULAS = ("formula", "covariates", "gvf", "variance", "bias")


def settings_of_format_2(settings: Mapping[str, Any], graph: Graph | None) -> dict[str, Any]:
    """BYM2 gave no part of the map a level of its own."""
    if graph and len(graph.part_sizes) > 1 and settings.get("spatial") in (None, "bym2"):
        return {**settings, "spatial": "bym2-sum-to-zero"}
    return dict(settings)


def settings_of_format_1(settings: Mapping[str, Any]) -> dict[str, Any]:
    """A formula with an operator that did nothing, as in ``(x)^2``, is written out."""
    found = {k: _written_out(v) if k in _FORMULAS else v for k, v in settings.items()}
    if "measures" in found:
        found["measures"] = {
            name: {**each, "bias": _written_out(each.get("bias"))}
            for name, each in found["measures"].items()
        }
    return found


def _written_out(value: Any) -> Any:
    if isinstance(value, Mapping):
        return {key: _written_out(each) for key, each in value.items()}
    if not isinstance(value, str):
        return value
    try:
        parse_covariates("the response", value.rpartition("~")[2])
    except InputError:
        return expanded(value)
    return value
