"""The BUGS programs and data of the families that are no plain mixed model."""

import numpy as np

from pysae.models.anchored.program import PreparedAnchored
from pysae.models.bugs.common import Bugs, assemble, over_time, sampled_rows
from pysae.models.errors_in_variables.program import PreparedErrorsInVariables
from pysae.models.mean_variance.program import PreparedMeanVariance


def mean_variance(prepared: PreparedMeanVariance) -> Bugs:
    data, direct = dict(prepared.data()), prepared.mean.scaled.direct
    data |= sampled_rows(prepared.survey, direct, direct)
    data |= {"shared_zero": np.zeros(data["n_fixed"]), "tau_zero": np.zeros(data["n_variance"])}
    return assemble("mean_variance", data, vars(prepared))


def errors_in_variables(prepared: PreparedErrorsInVariables) -> Bugs:
    data = dict(prepared.data())
    data["linear_zero"] = np.zeros(data["n_coefficients"])
    for n, each in enumerate(prepared.evidence, 1):
        data |= {
            f"n_seen_{n}": each.observed.sum(),
            f"seen_{n}": np.flatnonzero(each.observed) + 1,
            f"y_{n}": data[f"value_{n}"][each.observed],
            f"n_under_{n}": each.censored.sum(),
            f"under_{n}": np.flatnonzero(each.censored) + 1,
            f"is_under_{n}": np.ones(each.censored.sum()),
        }
    switches = {
        "measures": [each.measure for each in prepared.evidence],
        "is_censored": [each.censored.any() for each in prepared.evidence],
        "is_log": prepared.is_log,
    }
    return assemble("errors_in_variables", data, switches)


def anchored(prepared: PreparedAnchored) -> Bugs:
    survey, layout, spread = prepared.survey, prepared.layout, prepared.spread
    direct = (survey.direct - prepared.centre) / spread
    data = dict(prepared.data()) | over_time(survey, direct, prepared.lags[0])
    data |= sampled_rows(survey, direct, np.sqrt(survey.sampling_variance) / spread) | {
        "shared_zero": np.zeros(data["n_fixed"]),
        "n_anchors": layout.anchored.sum(),
        "anchor_row": np.flatnonzero(layout.anchored) + 1,
        "anchor": (layout.anchor[layout.anchored] - prepared.centre) / spread,
        "anchor_se": layout.anchor_se[layout.anchored] / spread,
    }
    return assemble("anchored", data, {})
