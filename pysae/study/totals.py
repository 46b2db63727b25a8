"""A study's ``benchmark``, and the guard against one total for different quantities."""

from collections.abc import Mapping
from itertools import combinations
from typing import Any

import numpy as np

from pysae.errors import InputError, naming, require_choice, require_known, require_table
from pysae.models.specification import Specification
from pysae.programs.base import Program
from pysae.results import benchmarking
from pysae.study.sources import SOURCE_KEYS, Sources

# Two surveys of one quantity do not differ by so large a factor.
_MOST_RATIO = 1.5


def read_benchmark(section: Any, sources: Sources) -> dict[str, Any] | None:
    """The arguments of `Fit.benchmarked`, or None for ``false``."""
    if section is False:
        return None
    require_table("benchmark", section)
    keys = "by", "weights", "total", "method", "exact", *SOURCE_KEYS
    require_known("key in benchmark", section, keys)
    with naming("[benchmark]"):
        require_choice("method", section.get("method", "ratio"), benchmarking.METHODS)
        totals = section["total"] if "total" in section else sources.table(section)
    return {
        "totals": totals,
        **{key: section[key] for key in section.keys() - {"total", *SOURCE_KEYS}},
    }


def require_one_quantity(models: Mapping[str, tuple[Specification, Program]]) -> None:
    """These models are to share the study's benchmark."""
    for (name, one), (other_name, other) in combinations(models.items(), 2):
        if reason := _difference(one, other):
            raise InputError(
                f"The study's benchmark would give one total to {name} and to {other_name}, but "
                f"{reason}. Move benchmark into each [[model]], or set benchmark = false in one."
            )


def _difference(*models: tuple[Specification, Program]) -> str | None:
    (one, _), (other, _) = models
    if one.takes_records and other.takes_records:
        is_same = one.estimand == other.estimand
        return None if is_same else f"they estimate {one.estimand} and {other.estimand}"
    keys = [program.survey.keys for _, program in models]
    # Other areas or times could explain another level.
    if keys[0].columns.keys() != keys[1].columns.keys() or not keys[0].index.equals(keys[1].index):
        return None
    low, high = sorted(_level(program) for _, program in models)
    if low > 0 and high > _MOST_RATIO * low:
        return f"their direct estimates average {low:,.4g} and {high:,.4g}"
    return None


def _level(program: Program) -> float:
    """NaN where no one figure says what the model estimates."""
    direct = program.survey.as_published()[0]
    is_whole = np.isfinite(direct[program.survey.sampled]).all() and program.survey.sampled.any()
    has_one = "outcome" not in program.survey.keys.columns and is_whole
    return float(np.nanmean(direct)) if has_one else np.nan
