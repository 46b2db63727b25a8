"""Leave-one-out cross-validation, from densities with the effects integrated out."""

import warnings

import numpy as np
import pandas as pd

from pysae.errors import InputError, require_choice
from pysae.results import arviz_bridge
from pysae.results.fit import Fit, result_of

MAX_PARETO_K = 0.7


def loo(fit: Fit, by: str = "observation") -> pd.DataFrame:
    """How well the rest of the data predict each observation, or each whole area (PSIS-LOO).

    Returns the keys, ``elpd`` (the log predictive density, in the user's units; higher is better,
    and the sum scores the model) and ``pareto_k``. A value over 0.7 marks an unreliable row.
    """
    result = result_of(fit, "loo")
    result.warn_unless_converged()
    table = pointwise(fit, by)
    if (n_high := int((table["pareto_k"] > MAX_PARETO_K).sum())) > 0:
        warnings.warn(
            f"{n_high} rows have a Pareto k over 0.7; their elpd is unreliable.", stacklevel=2
        )
    return table


def pointwise(fit: Fit, by: str) -> pd.DataFrame:
    require_choice("by", by, ("observation", "area"))
    posterior, program = result_of(fit).posterior("Leave-one-out"), result_of(fit).program
    if result_of(fit).is_stacked:
        raise InputError("A stacked fit's weights were chosen by leave-one-out. See its ranking.")
    densities = []
    for draw in posterior.each_draw(program):
        densities.append(program.leave_out(draw, by))
    elpd, pareto_k = arviz_bridge.psis_loo(np.array(densities))
    keys, measures = program.survey.keys, program.observations(draw)
    rows = np.concatenate([each.rows for each in measures])
    if by == "area":
        _, first = np.unique(keys.codes("area")[rows], return_index=True)
        areas = keys.take(rows[first]).without("time").without("outcome")
        return areas.frame(elpd=elpd, pareto_k=pareto_k)
    names = [each.measure for each in measures for _ in each.rows]
    named = {} if names[0] is None else {"measure": names}
    return keys.take(rows).frame(**named, elpd=elpd, pareto_k=pareto_k)
