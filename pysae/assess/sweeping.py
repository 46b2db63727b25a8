"""A grid of variants of one model, ranked and stacked by leave-one-out."""

import hashlib
import json
import os
import warnings
from collections.abc import Iterable, Mapping
from concurrent.futures import Executor
from dataclasses import dataclass, replace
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
from pysae.engines import AUTO, load_engine, require_engine
from pysae.errors import InputError, require_choice
from pysae.fitting import Settings, fit_program, library_versions
from pysae.geography.source import graph_for
from pysae.models.base import FormulaModel, settings_of, specification_of
from pysae.results.fit import Fit, load_all, result_of
from pysae.results.packing import pack_table
from pysae.tables.keys import read_keys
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
    retry: bool = Settings.retry,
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
    if not isinstance(model, FormulaModel) or specification_of(model).n_splines is None:
        raise InputError("A sweep takes a Fay-Herriot, longitudinal or multivariate model first.")
    require_choice("by", by, ("observation", "area"))
    specification_of(model).require_method("hb")
    settings, table = Settings("hb", engine, seed, chains, draws, retry), read_table(data)
    grid = {
        "knots": knots,
        "degree": degree,
        "basis": basis,
        "placement": placement,
        "split": split,
    }
    if model.neighbours is not None:
        areas = read_keys(table, specification_of(model).key_columns).levels("area")
        model = replace(model, neighbours=graph_for(model.neighbours, areas))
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
            program = specification_of(model).program(table)
        except InputError as error:
            errors.append(error)
            continue
        require_engine(settings.engine, program)
        if truth is not None:
            keys: dict[str, Any] = dict(program.survey.keys.columns)
            blank = program.survey.keys.frame().assign(estimate=0.0)
            compare(
                {"The sweep": blank},
                truth,
                value=value and {"truth": value},
                **keys,
            )
        return
    raise errors[0]


def fit_variant(model: FormulaModel, table: Table, settings: Settings, by: str) -> Fit:
    with gathering():  # The sweep has warned of them once.
        fit = fit_program(
            model, specification_of(model).program(table), settings, title="", progress=False
        )
    densities = pointwise(fit, by)
    loo, result = {name: densities[name].tolist() for name in ("elpd", "pareto_k")}, result_of(fit)
    return Fit(replace(result, record={**result.record, "loo": loo}))


def _identities(tasks: Mapping[str, tuple[Any, ...]]) -> dict[str, str]:
    """By the cells as read: a file's checksum is the same for any sheet or reading option."""
    _, table, settings, by = next(iter(tasks.values()))
    names = ("embedded", "sparse") if settings.engine == AUTO else (settings.engine,)
    engine = [load_engine(name).status().detail for name in names]
    shared = [
        library_versions(),
        engine,
        repr(settings),
        by,
        hashlib.sha256(pack_table(table).tobytes()).hexdigest(),
    ]
    asked = {name: json.dumps([shared, settings_of(task[0])]) for name, task in tasks.items()}
    return {name: hashlib.sha256(text.encode()).hexdigest()[:20] for name, text in asked.items()}


def _fit_all(
    tasks: Mapping[str, tuple[Any, ...]],
    folder: Any,
    executor: Executor | None,
    progress: bool | None,
) -> tuple[dict[str, Fit], dict[str, str]]:
    fits, problems, paths = {}, {}, {}
    if folder:
        folder.mkdir(parents=True, exist_ok=True)
        for name, identity in _identities(tasks).items():
            paths[name] = folder / f"{identity}.nc"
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
        pd.DataFrame(
            {name: result_of(fit).record["loo"][column] for name, fit in fits.items()}, dtype=float
        )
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
