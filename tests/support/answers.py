"""What a loaded fit answers by running today's model code, to compare between releases."""

import numpy as np
import pandas as pd

import pysae
from pysae.results.fit import result_of


def _new_rows(fit):
    """Copies of some fitted rows, as areas or times that the fit lacks."""
    result, model = result_of(fit), fit.model
    frame = result.table.frame[result.known.direct.notna().to_numpy()].astype(object)
    graph, time = getattr(model, "neighbours", None), getattr(model, "time", None)
    areas = sorted({*graph.labels} - {*result.table.frame[model.area]}) if graph else []
    rows = [frame[:1].assign(**{model.area: each}) for each in areas or ["new"]]
    if time:
        rows.append(frame[:1].assign(**{time: pd.to_numeric(frame[time]).max() + 1}))
    return pd.concat(rows, ignore_index=True)


def _numbers(table, *columns):
    return {name: np.asarray(table[name], float)[:40].tolist() for name in columns}


def answers(fit):
    """Whatever the fit refuses is left out."""

    def parameters():
        table = fit.parameters()
        return dict(zip(table.parameter, table["mean"], strict=True))

    asks = {
        "parameters": parameters,
        "aggregate": lambda: _numbers(fit.aggregate(), "estimate"),
        "held_out": lambda: _numbers(pysae.check(fit).observations, "held_out"),
        "loo": lambda: _numbers(pysae.loo(fit), "elpd"),
        "predict": lambda: _numbers(fit.predict(_new_rows(fit)), "estimate", "sd"),
    }
    if fit.diagnostics().get("program"):
        del asks["held_out"]  # The user's own program has none.
    found = {}
    for name, ask in asks.items():
        try:
            found[name] = ask()
        except pysae.InputError:
            continue
    return found
