"""What the BUGS programs have in common."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from pysae.arrays import Floats
from pysae.programs.stan_source import Templates
from pysae.tables.survey import Survey

_TEMPLATES = Templates(language="jags")


@dataclass(frozen=True)
class Bugs:
    """``n_sds`` free SDs need starting values for ``log_sd``, up to about ``log_scale``."""

    program: str
    data: Mapping[str, Any]
    n_sds: int
    log_scale: float = 0


def assemble(name: str, data: Mapping[str, Any], switches: Mapping[str, Any]) -> Bugs:
    families = list(data.get("sd_family", []))
    program = _TEMPLATES.render(f"{name}.bug.jinja", {**switches, "families": families})
    data = {**data, "sd_zero": np.zeros(len(families))}
    used = set(re.findall(r"\w+", re.sub(r"#.*", "", program)))
    return Bugs(program, {k: v for k, v in data.items() if k in used}, len(families))


def sampled_rows(survey: Survey, direct: Floats, se: Floats) -> dict[str, Any]:
    rows = np.flatnonzero(survey.sampled)
    return {"n_sampled": len(rows), "row": rows + 1, "y": direct[rows], "se": se[rows]}


def over_time(survey: Survey, direct: Floats, steps: Floats) -> dict[str, Any]:
    """Each sampled row's predecessor in its area. ``steps`` are the times in shortest intervals."""
    area, time = survey.keys.codes("area"), survey.keys.codes("time")
    sampled = survey.sampled
    has_previous = np.diff(area[sampled], prepend=-1) == 0
    lag = np.diff(steps[time[sampled]], prepend=0)
    return {
        "area": area + 1,
        "time": time + 1,
        "n_times": len(steps),
        "elapsed": np.diff(steps, prepend=steps[0] - 1).round(9),
        "y_known": direct[sampled],
        "has_previous": has_previous,
        "previous": np.arange(sampled.sum()) + 1 - has_previous,
        "lag": np.where(has_previous, lag, 1).round(9),
    }
