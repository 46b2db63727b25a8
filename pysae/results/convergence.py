"""When a run counts as converged."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from pysae.arrays import Floats
from pysae.errors import listing

MAX_RHAT = 1.01
MIN_ESS_BULK = 400


def verdict(names: Sequence[str], rhat: Floats, ess: Floats, divergences: int) -> dict[str, Any]:
    """The worst figures over all quantities, and what is wrong with them, if anything."""
    # A chain that never moves has no R-hat or ESS; that is the worst case, not a missing one.
    rhat, ess = np.nan_to_num(rhat, nan=np.inf), np.nan_to_num(ess, nan=0)
    problems = []
    if rhat.max() > MAX_RHAT:
        problems.append(
            f"R-hat is {rhat.max():.4f} for {names[int(rhat.argmax())]} (limit {MAX_RHAT})"
        )
    if ess.min() < MIN_ESS_BULK:
        problems.append(
            f"bulk ESS is {int(ess.min())} for {names[int(ess.argmin())]} (at least {MIN_ESS_BULK})"
        )
    if divergences:
        problems.append(f"{divergences} of the transitions diverged")
    return {
        "converged": not problems,
        "max_rhat": float(rhat.max()),
        "min_ess_bulk": float(ess.min()),
        "divergences": divergences,
        "problems": problems,
    }


def in_words(record: Mapping[str, Any]) -> str:
    approximation = record.get("approximation", {})
    if record["method"] != "hb":
        found = "found" if record["converged"] else "NOT CONVERGED; do not use these numbers"
        by = f" by {approximation['name']}" if approximation else ""
        return (
            f"{record['method'].upper()} maximum {found}: log-likelihood "
            f"{record['log_likelihood']:.2f}{by}, AIC {record['aic']:.2f}, BIC {record['bic']:.2f}."
        )
    if not record["converged"]:
        remedy = "ask for more draws, or use a simpler model or firmer priors"
        if approximation.get("problem"):
            remedy = 'use engine="embedded", which makes no approximation'
        return f"NOT CONVERGED: {listing(record['problems'])}. Do not use these numbers; {remedy}."
    last = f"and {approximation['name']} passes its check" if approximation else "no divergences"
    return (
        f"Converged: R-hat at most {record['max_rhat']:.3f}, bulk ESS at least "
        f"{int(record['min_ess_bulk']):,}, {last}."
    )
