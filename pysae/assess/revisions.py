"""New estimates against those of an earlier fit."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from pysae.cautions import caution
from pysae.errors import InputError, listing
from pysae.models.base import specification_of
from pysae.results.fit import Fit, result_of
from pysae.tables.uncertainty import normal_multiplier


def revisions(fits: Mapping[str, Fit], earlier: Fit, level: float) -> pd.DataFrame:
    result_of(earlier).warn_unless_converged("The earlier fit")
    return pd.concat(
        [_of_one(name, fit, earlier, level) for name, fit in fits.items()], ignore_index=True
    )


def _of_one(name: str, fit: Fit, earlier: Fit, level: float) -> pd.DataFrame:
    new, old = result_of(fit), result_of(earlier)
    new.warn_unless_converged(name)
    if list(new.keys.columns) != list(old.keys.columns):
        raise InputError(
            f"{name} is by {listing(new.keys.columns)}, but the earlier fit by "
            f"{listing(old.keys.columns)}. Compare fits with the same keys."
        )
    ours, theirs = (specification_of(each.model).responses[:1] for each in (new, old))
    if ours != theirs:
        caution(
            f"{name} estimates {listing(ours)}, but the earlier fit {listing(theirs)}. Revisions "
            "make sense only if those are the same quantity."
        )
    place = old.keys.index.get_indexer(new.keys.index)
    if not (shared := place >= 0).any():
        raise InputError(
            f"{name} shares no row with the earlier fit, which has {listing(old.keys.names())}. "
            "Label them alike."
        )
    if not shared.all():
        caution(
            f"The earlier fit lacks {new.keys.where(~shared)} of {name}, so there is no revision "
            "there."
        )
    if (gone := ~old.keys.index.isin(new.keys.index)).any():
        caution(f"{name} lacks {old.keys.where(gone)} of the earlier fit.")
    now, then = new.theta(level), old.theta(level)
    revision = now["mean"][shared] - then["mean"][place[shared]]
    error = np.hypot(now["sd"][shared], then["sd"][place[shared]])
    with np.errstate(divide="ignore", invalid="ignore"):
        z = np.where(revision == 0, 0, revision / error)
    table = new.keys.take(shared).frame(
        model=name,
        earlier=then["mean"][place[shared]],
        estimate=now["mean"][shared],
        revision=revision,
        revision_sd=error,
        z=z,
        unexplained=np.abs(z) > normal_multiplier(level),
    )
    return new.named(table)
