"""The BUGS programs and data of the families that are no plain mixed model."""

import numpy as np

from pysae.engines.jags.bugs import Bugs, assemble, over_time, sampled_rows
from pysae.models.anchored.anchored_program import AnchoredProgram
from pysae.models.errors_in_variables.errors_in_variables_program import ErrorsInVariablesProgram
from pysae.models.mean_variance.mean_variance_program import MeanVarianceProgram


def mean_variance(program: MeanVarianceProgram) -> Bugs:
    data, direct = dict(program.data()), program.mean.scaled.direct
    data |= sampled_rows(program.survey, direct, direct)
    data |= {"shared_zero": np.zeros(data["n_fixed"]), "tau_zero": np.zeros(data["n_variance"])}
    return assemble("mean_variance", data, vars(program))


def errors_in_variables(program: ErrorsInVariablesProgram) -> Bugs:
    data = dict(program.data())
    data["linear_zero"] = np.zeros(data["n_coefficients"])
    for n, each in enumerate(program.evidence, 1):
        data |= {
            f"n_seen_{n}": each.observed.sum(),
            f"seen_{n}": np.flatnonzero(each.observed) + 1,
            f"y_{n}": data[f"value_{n}"][each.observed],
            f"n_under_{n}": each.censored.sum(),
            f"under_{n}": np.flatnonzero(each.censored) + 1,
            f"is_under_{n}": np.ones(each.censored.sum()),
        }
    switches = {
        "measures": [each.measure for each in program.evidence],
        "is_censored": [each.censored.any() for each in program.evidence],
        "is_log": program.is_log,
    }
    return assemble("errors_in_variables", data, switches)


def anchored(program: AnchoredProgram) -> Bugs:
    survey, layout, scale = program.survey, program.layout, program.scale
    direct = (survey.direct - program.centre) / scale
    data = dict(program.data()) | over_time(survey, direct, program.lags[0])
    data |= sampled_rows(survey, direct, np.sqrt(survey.sampling_variance) / scale) | {
        "shared_zero": np.zeros(data["n_fixed"]),
        "n_anchors": layout.anchored.sum(),
        "anchor_row": np.flatnonzero(layout.anchored) + 1,
        "anchor": (layout.anchor[layout.anchored] - program.centre) / scale,
        "anchor_se": layout.anchor_se[layout.anchored] / scale,
    }
    return assemble("anchored", data, {})
