"""A Bayesian fit's draws, one at a time, in the form that its model takes them."""

from collections.abc import Iterator

import numpy as np

from pysae.errors import InputError
from pysae.models.observed import Draw
from pysae.results.fit import Fit
from pysae.results.posterior import Posterior

MOST_DRAWS = 1000


def require_posterior(fit: Fit, purpose: str) -> Posterior:
    if not isinstance(fit._posterior, Posterior):
        raise InputError(f'{purpose} needs a posterior. Fit with method="hb".')
    return fit._posterior


def each_draw(fit: Fit, posterior: Posterior) -> Iterator[Draw]:
    """At most ``MOST_DRAWS``, evenly spaced."""
    prepared = fit._prepared
    to_sorted = np.argsort(prepared.survey.input_order)
    chosen, parameters = posterior.parameter_draws(MOST_DRAWS)
    pooled = {name: posterior.pooled(name) for name in prepared.row_variables}
    for k, values in zip(chosen, parameters, strict=True):
        rows = {name: draws[k, to_sorted].astype(float) for name, draws in pooled.items()}
        rows["theta"] = prepared.survey.transform.forward(rows["theta"])
        yield Draw(values, rows)
