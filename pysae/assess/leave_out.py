"""Leave-one-out cross-validation, from densities with the effects integrated out."""

import warnings

import numpy as np
import pandas as pd

from pysae.arrays import Floats, Ints
from pysae.errors import InputError, require_choice
from pysae.results import arviz_bridge
from pysae.results.fit import Fit, result_of
from pysae.results.posterior import Posterior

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
            f"The Pareto k is over 0.7 in {n_high} of the rows, so their elpd is unreliable.",
            stacklevel=2,
        )
    return result.named(table)


def pointwise(fit: Fit, by: str) -> pd.DataFrame:
    require_choice("by", by, ("observation", "area"))
    result_of(fit).program.require_densities("Leave-one-out")
    posterior, program = result_of(fit).posterior("Leave-one-out"), result_of(fit).program
    if result_of(fit).is_stacked:
        raise InputError("A stacked fit's weights were chosen by leave-one-out. See its ranking.")
    keys, names = program.survey.keys, list[str | None]([None])
    if custom := result_of(fit).custom_program:
        rows = np.flatnonzero(program.survey.sampled)
        densities = _log_lik(posterior, custom, keys.codes("area")[rows] if by == "area" else rows)
    else:
        most = result_of(fit).draw_counts().leave_out
        draws = result_of(fit).draws_to_condition_on("Leave-one-out", most)
        densities = np.array([program.leave_out(each, by) for each in draws])
        measures = program.observations(next(posterior.each_draw(program)))
        rows = np.concatenate([each.rows for each in measures])
        names = [each.measure for each in measures for _ in each.rows]
    elpd, pareto_k = arviz_bridge.psis_loo(densities)
    if by == "area":
        _, first = np.unique(keys.codes("area")[rows], return_index=True)
        areas = keys.take(rows[first]).only("area")
        return areas.frame(elpd=elpd, pareto_k=pareto_k)
    named = {} if names[0] is None else {"measure": names}
    return keys.take(rows).frame(**named, elpd=elpd, pareto_k=pareto_k)


def _log_lik(posterior: Posterior, program: str, unit: Ints) -> Floats:
    """A program's own densities by draw, summed over each run of one ``unit``."""
    if "log_lik" not in posterior.dataset:
        raise InputError(
            f"Leave-one-out needs the program {program} to give vector[n_observed] log_lik, the "
            "log density of each element of direct. Add it to the generated quantities."
        )
    draws = posterior.dataset["log_lik"].to_numpy().reshape(posterior.n_draws, -1)
    return np.add.reduceat(draws, np.flatnonzero(np.diff(unit, prepend=-1)), axis=1)
