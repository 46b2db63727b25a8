"""A grid of variants of one model, ranked and stacked by leave-one-out."""

import hashlib
import json
import os
import warnings
from collections.abc import Iterable, Mapping
from concurrent.futures import Executor
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from pysae.assess.comparison import compare
from pysae.assess.leave_out import MAX_PARETO_K, pointwise
from pysae.assess.parallel import run_all
from pysae.assess.stacking import stacked_fit, stacking_weights
from pysae.assess.variants import variants
from pysae.cautions import gathering
from pysae.engines import load_engine, require_engine
from pysae.errors import InputError, require_choice
from pysae.fitting import Settings, fit_prepared, library_versions
from pysae.models.base import FormulaModel
from pysae.models.fay_herriot import FayHerriot
from pysae.models.longitudinal import Longitudinal
from pysae.models.multivariate import Multivariate
from pysae.results.fit import Fit, load_all
from pysae.results.storage import pack_table
from pysae.tables.reading import Table, TableSource, read_table

_CENSUS_COLUMNS = ["arb", "asrb", "aab", "asd", "coverage"]


@dataclass(frozen=True)
class Sweep:
    """What `sweep` returns.

    Attributes
    ----------
    ranking
        The variants, best first: ``elpd`` and its ``se``, ``elpd_difference`` from the best and
        its ``se_difference``, the stacking ``weight``, the count of ``high_pareto_k``,
        ``converged``, any ``problem``, and the census measures if a truth was given.
    stacked
        The weighted mixture of the converged variants, as a `Fit`; None if there is none.
    fits
        Each variant's fit, by name.
    """

    ranking: pd.DataFrame
    stacked: Fit | None
    fits: Mapping[str, Fit]

    def __repr__(self) -> str:
        return self.ranking.to_string()


def sweep(
    model: FormulaModel,
    data: TableSource,
    *,
    knots: Iterable[int] | None = None,
    degree: Iterable[int] | None = None,
    basis: Iterable[str] | None = None,
    placement: Iterable[str] | None = None,
    split: Iterable[float] | None = None,
    random_walk: Iterable[bool] | None = None,
    by: str = "observation",
    truth: TableSource | None = None,
    value: str | None = None,
    checkpoint: str | os.PathLike[str] | None = None,
    executor: Executor | None = None,
    engine: str = Settings.engine,
    seed: int = Settings.seed,
    chains: int = Settings.chains,
    draws: int = Settings.draws,
    progress: bool | None = None,
) -> Sweep:
    """Fit every combination of the given options, rank them by leave-one-out, and stack them.

    Parameters
    ----------
    knots, degree, basis, placement, split
        Values for the options of the formula's one ``spline(...)`` term.
    random_walk
        ``[False, True]`` tries the model without and with its time effect.
    by
        ``"observation"`` or ``"area"``: what is left out, as in `loo`.
    truth, value
        As in `compare`. The measures are shown beside the ranking, and never affect it.
    checkpoint
        A folder that keeps each finished variant, so that a repeated call resumes.
    executor
        Any ``concurrent.futures`` executor; by default, local processes. It changes no result.
    """
    if not isinstance(model, FayHerriot | Longitudinal | Multivariate):
        raise InputError("A sweep takes a Fay-Herriot, longitudinal or multivariate model first.")
    require_choice("by", by, ("observation", "area"))
    model._require_method("hb")
    settings, table = Settings("hb", engine, seed, chains, draws), read_table(data)
    grid = {
        "knots": knots,
        "degree": degree,
        "basis": basis,
        "placement": placement,
        "split": split,
    }
    chosen = variants(model, grid | {"random_walk": random_walk})
    tasks = {name: (variant, table, settings, by) for name, (_, variant) in chosen.items()}
    _require_a_workable_variant(tasks, truth, value)
    fits, problems = _fit_all(tasks, checkpoint and Path(checkpoint), executor, progress)
    ranking, stacked = _rank({name: fits[name] for name in chosen if name in fits}, seed)
    options = pd.DataFrame({name: each for name, (each, _) in chosen.items()}, dtype=object).T
    ranking = options.join(ranking).assign(problem=pd.Series(problems, dtype=object))
    ranking["converged"] = ranking["converged"].eq(True)
    if truth is not None and fits:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # The ranking itself shows what did not converge.
            ranking = ranking.join(
                compare(fits, truth, value=value).set_index("model")[_CENSUS_COLUMNS]
            )
    if not ranking["converged"].all():
        n = int((~ranking["converged"]).sum())
        warnings.warn(
            f"{n} variants failed or did not converge, and are not stacked.", stacklevel=2
        )
    ranking = ranking.sort_values(["converged", "elpd"], ascending=False, kind="stable")
    return Sweep(ranking.rename_axis("variant").reset_index(), stacked, fits)


def _require_a_workable_variant(
    tasks: Mapping[str, tuple[Any, ...]], truth: TableSource | None, value: str | None
) -> None:
    """What is wrong for every variant is wrong with the input, and is found before any fit."""
    errors = []
    for model, table, settings, _ in tasks.values():
        try:
            prepared = model._prepare(table)
        except InputError as error:
            errors.append(error)
            continue
        require_engine(settings.engine, prepared)
        if truth is not None:
            blank = prepared.survey.keys.frame().assign(estimate=0.0)
            compare(
                {"The sweep": blank}, truth, value=value and {"truth": value}, **model._key_columns
            )
        return
    raise errors[0]


def fit_variant(model: FormulaModel, table: Table, settings: Settings, by: str) -> Fit:
    with gathering():  # The sweep has warned of them once.
        fit = fit_prepared(model, model._prepare(table), settings, title="", progress=False)
    densities = pointwise(fit, by)
    fit._record = {
        **fit._record,
        "loo": {name: densities[name].tolist() for name in ("elpd", "pareto_k")},
    }
    return fit


def _identity(model: FormulaModel, table: Table, settings: Settings, by: str) -> str:
    """By the cells as read: a file's checksum is the same for any sheet or reading option."""
    engine = load_engine(settings.engine).status().detail
    asked = json.dumps([library_versions(), engine, model._settings(), repr(settings), by])
    return hashlib.sha256(asked.encode() + pack_table(table).tobytes()).hexdigest()[:20]


def _fit_all(
    tasks: Mapping[str, tuple[Any, ...]],
    folder: Any,
    executor: Executor | None,
    progress: bool | None,
) -> tuple[dict[str, Fit], dict[str, str]]:
    fits, problems, paths = {}, {}, {}
    if folder:
        folder.mkdir(parents=True, exist_ok=True)
        for name, task in tasks.items():
            paths[name] = folder / f"{_identity(*task)}.nc"
            if paths[name].exists():
                (fits[name],) = load_all(paths[name]).values()
    left = {name: task for name, task in tasks.items() if name not in fits}
    for name, result in run_all(fit_variant, left, executor, "Variants", progress):
        if isinstance(result, Exception):
            problems[name] = str(result) or repr(result)
            continue
        fits[name] = result
        if folder:
            result.save(paths[name])
    return {name: fits[name] for name in tasks if name in fits}, problems


def _rank(fits: Mapping[str, Fit], seed: int) -> tuple[pd.DataFrame, Fit | None]:
    elpd, pareto_k = (
        pd.DataFrame({name: fit._record["loo"][column] for name, fit in fits.items()}, dtype=float)
        for column in ("elpd", "pareto_k")
    )
    sound = {name: fit for name, fit in fits.items() if fit.converged}
    weight, stacked, gaps = pd.Series(0.0, index=list(fits)), None, elpd * np.nan
    if sound:
        weights = stacking_weights(elpd[list(sound)].to_numpy())
        weight[list(sound)], stacked = weights, stacked_fit(sound, weights, seed)
        gaps = elpd.sub(elpd[elpd[list(sound)].sum().idxmax()], axis=0)
    columns = {
        "elpd": elpd.sum(),
        "se": elpd.std() * np.sqrt(len(elpd)),
        "elpd_difference": gaps.sum(min_count=1),
        "se_difference": gaps.std() * np.sqrt(len(elpd)),
        "weight": weight,
        "high_pareto_k": (pareto_k > MAX_PARETO_K).sum(),
        "converged": pd.Series({name: fit.converged for name, fit in fits.items()}, dtype=object),
    }
    return pd.DataFrame(columns), stacked
