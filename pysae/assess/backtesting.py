"""Backtests: estimating each past truth from what was known before it."""

import warnings
from collections.abc import Mapping
from concurrent.futures import Executor
from dataclasses import replace

import numpy as np
import pandas as pd

from pysae.assess.comparison import require_free_names, score
from pysae.assess.entries import Entry, fit_entry, table_entry
from pysae.assess.parallel import run_all
from pysae.cautions import gathering
from pysae.errors import (
    EngineError,
    InputError,
    listing,
    require_level,
    require_text,
    require_texts,
)
from pysae.fitting import Settings, fit_program
from pysae.models.base import Model, specification_of
from pysae.programs.base import refuse_for_records
from pysae.tables.keys import read_keys
from pysae.tables.reading import Table, TableSource, read_table
from pysae.tables.roles import in_order


def backtest(
    models: Mapping[str, Model],
    data: TableSource,
    truth: str,
    *,
    time: str | None = None,
    level: float = 0.95,
    executor: Executor | None = None,
    method: str = Settings.method,
    engine: str = Settings.engine,
    seed: int = Settings.seed,
    chains: int = Settings.chains,
    draws: int = Settings.draws,
    retry: bool = Settings.retry,
    progress: bool | None = None,
) -> pd.DataFrame:
    """For each time that has a truth, hide it and everything later, fit each model, and score it.

    Parameters
    ----------
    models
        Models by name. One with no time column is fitted to the hidden time's rows alone.
    truth
        The column of true values, blank where there is none. It may be a model's anchor: earlier
        values stay, and an anchor at the hidden time is hidden whatever its column.
    time
        The time column; by default the models'.

    Returns
    -------
    DataFrame
        The time, then the columns of `compare`, then ``problem``: why a model could not be
        fitted at that time, as an anchored one cannot before its first anchor.
    """
    if (
        not isinstance(models, Mapping)
        or not models
        or not all(isinstance(m, Model) for m in models.values())
    ):
        raise InputError(
            'backtest needs models by name, as in backtest({"SPM": model}, panel, "census").'
        )
    settings = dict.fromkeys(models, Settings(method, engine, seed, chains, draws, retry))
    return run_backtest(models, read_table(data), truth, settings, time, level, executor, progress)


def hidden(table: Table, model: Model, keys: Mapping[str, str], truth: str, time: float) -> Table:
    """What was known at ``time``, before its truth came."""
    times = read_keys(table, keys).times
    table.require(columns := (truth, *specification_of(model).anchors))
    frame = table.frame.copy()
    for column in columns:
        frame[column] = frame[column].astype(object).mask(times == time)
    return replace(
        table,
        frame=frame[
            times <= time if "time" in specification_of(model).key_columns else times == time
        ],
    )


def fit_known(name: str, model: Model, table: Table, settings: Settings, level: float) -> Entry:
    with gathering():  # The backtest has warned of them once.
        fit = fit_program(
            model, specification_of(model).program(table), settings, title=name, progress=False
        )
    return fit_entry(name, fit, level)


def run_backtest(
    models: Mapping[str, Model],
    table: Table,
    truth: str,
    settings: Mapping[str, Settings],
    time: str | None,
    level: float,
    executor: Executor | None,
    progress: bool | None,
) -> pd.DataFrame:
    require_level("level", level)
    require_text("truth", truth)
    require_texts(time=time)
    require_free_names(models)
    if any(specification_of(each).takes_records for each in models.values()):
        refuse_for_records("A backtest")
    keys = {
        role: name
        for model in models.values()
        for role, name in specification_of(model).key_columns.items()
    }
    keys |= {"time": time} if time else {}
    if "time" not in keys:
        raise InputError("No model has a time column. Name it with time.")
    keys = in_order(keys)
    actual = table_entry("truth", table, keys, truth)
    has_truth = actual.values["estimate"].notna().to_numpy()
    if not has_truth.any():
        raise InputError(f"{truth} is blank in every row. Name the column of true values.")
    times, rows = np.unique(actual.keys.times[has_truth], return_index=True)
    shown = dict(zip(times, actual.keys.values["time"][has_truth].iloc[rows], strict=True))
    tasks, results = {}, dict[tuple[float, str], Entry | Exception]()
    for name, model in models.items():
        specification_of(model).require_method(settings[name].method)
        for each in times:
            known = hidden(table, model, keys, truth, each)
            try:
                specification_of(model).program(known)
                tasks[each, name] = (name, model, known, settings[name], level)
            except InputError as error:
                results[each, name] = error
        if not any(key[1] == name for key in tasks):
            reason = f"At {shown[times[-1]]}: {results[times[-1], name]}"
            raise InputError(f"{name} cannot be fitted at any time. {reason}")
    results |= dict(run_all(fit_known, tasks, executor, "Backtests", progress))
    if not any(isinstance(each, Entry) for each in results.values()):
        raise EngineError(f"Every fit failed. The last: {results[next(reversed(tasks))]}")
    tables = [
        _scores(actual, each, {name: results[each, name] for name in models}, level)
        for each in times
    ]
    found = pd.concat(tables, ignore_index=True)
    found[keys["time"]] = found[keys["time"]].map(shown)
    last = ["converged", "problem"]
    found = found.reindex(
        columns=[keys["time"], *(c for c in found if c not in (keys["time"], *last)), *last]
    )
    if len(unconverged := found.loc[found["converged"].eq(False).fillna(False), "model"].unique()):
        warnings.warn(f"Some fits of {listing(unconverged)} did not converge.", stacklevel=3)
    return found


def _scores(
    actual: Entry, time: float, results: Mapping[str, Entry | Exception], level: float
) -> pd.DataFrame:
    entries = [each for each in results.values() if isinstance(each, Entry)]
    failed = [
        {"model": name, "problem": str(e)}
        for name, e in results.items()
        if isinstance(e, Exception)
    ]
    parts = [pd.DataFrame(failed)] if failed else []
    if entries:
        then = np.asarray(actual.keys.times == time)
        at_time = Entry.of(actual.name, actual.keys.take(then), actual.values[then], None)
        table, notes = score(entries, at_time, None, level)
        parts.insert(0, table)
        for note in notes:
            warnings.warn(note, stacklevel=4)
    return pd.concat(parts).assign(**{actual.keys.columns["time"]: time})
