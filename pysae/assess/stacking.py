"""Stacking: the mixture of fits that predicts left-out data best."""

from collections.abc import Mapping

import numpy as np
import xarray as xr
from scipy.optimize import minimize

from pysae.arrays import Floats
from pysae.engines.likelihood.estimation import estimate
from pysae.errors import EngineError
from pysae.priors.parameters import Name
from pysae.programs.base import Draw
from pysae.results.fit import Fit, result_of
from pysae.results.labelling import encode_names
from pysae.results.posterior import Posterior
from pysae.results.result import Result


def stacking_weights(elpd: Floats) -> Floats:
    """From log densities by unit and model (Yao, Vehtari, Simpson and Gelman, 2018)."""
    density = np.exp(elpd - elpd.max(axis=1, keepdims=True))
    n_models = density.shape[1]

    # At the best weights the mean of density / mixture is 1, which makes them sum to 1 unforced.
    def objective(weights: Floats) -> tuple[float, Floats]:
        mixture = density @ weights + 1e-300
        return weights.sum() - np.log(mixture).mean(), 1 - (density / mixture[:, None]).mean(axis=0)

    options = {"ftol": 1e-14, "gtol": 1e-10}
    start, bounds = np.full(n_models, 1 / n_models), [(1e-12, None)] * n_models
    best = minimize(objective, start, jac=True, method="L-BFGS-B", bounds=bounds, options=options)  # type: ignore[call-overload]
    if objective(best.x)[1].min() < -1e-4:
        raise EngineError("The stacking weights were not found.")
    weights = np.where(best.x > 1e-6, best.x, 0)
    return np.asarray(weights / weights.sum())


def stacked_fit(fits: Mapping[str, Fit], weights: Floats, seed: int) -> Fit:
    """Each chain takes its draws from the fits in proportion to their weights.

    The result's model is the heaviest variant's, and its parameters are the variants' shares.
    """
    datasets = [result_of(fit).posterior("Stacking").whole() for fit in fits.values()]
    n_draws = min(each.sizes["draw"] for each in datasets)
    counts = np.diff(np.round(np.cumsum(weights) * n_draws), prepend=0).astype(int)
    source = np.random.default_rng(seed).permutation(np.repeat(np.arange(len(fits)), counts))
    used = np.flatnonzero(counts)
    kept = ["theta", "diverging", "energy"]
    parts = [datasets[k][kept].isel(draw=np.flatnonzero(source == k)) for k in used]
    mixed = xr.concat(parts, "draw").sortby("draw")
    names = [Name.of("weight", variant=list(fits)[k]) for k in used]
    chosen = np.tile(source[:, None] == used, (mixed.sizes["chain"], 1, 1)).astype(float)
    records = [list(fits.values())[k].diagnostics() for k in used]
    mixed = mixed.assign(
        quantities=(("chain", "draw", "quantity"), chosen, {"names": encode_names(names)}),
        rhat=("parameter", [each["max_rhat"] for each in records]),
        ess_bulk=("parameter", [each["min_ess_bulk"] for each in records]),
    ).assign_coords(parameter=[str(name) for name in names])
    heaviest = list(fits.values())[int(weights.argmax())]
    if result_of(heaviest).program.conditioning_variables:
        mixed = mixed.assign(_for_checks(result_of(heaviest)))
    record = heaviest.diagnostics() | {
        "max_rhat": max(each["max_rhat"] for each in records),
        "min_ess_bulk": min(each["min_ess_bulk"] for each in records),
        "cpu_seconds": sum(fit.diagnostics()["cpu_seconds"] for fit in fits.values()),
        "draws": n_draws,
        "stacking": {name: float(w) for name, w in zip(fits, weights, strict=True) if w},
    }
    note = f"A stack of {len(used)} variants; the model shown is the heaviest."
    record["notes"] = [note, *result_of(heaviest).record["notes"]]
    return Fit(Result.of(heaviest.model, result_of(heaviest).program, Posterior(mixed), record))


def _for_checks(result: Result) -> dict[str, xr.Variable]:
    """Some of the heaviest variant's draws, by sorted row, where REML cannot stand in for them."""
    draws = list(result.draws_to_condition_on("Stacking", min(result.draw_counts().residuals, 100)))
    found = {
        f"heaviest_{name}": xr.Variable(("kept", "sorted_row"), [each.rows[name] for each in draws])
        for name in draws[0].rows
    }
    values = [list(each.values.values()) for each in draws]
    return found | {"heaviest_values": xr.Variable(("kept", "heaviest_parameter"), values)}


def heaviest_draws(result: Result) -> list[Draw]:
    """What a stack is checked by. For a Gaussian model, it is that variant's REML estimates."""
    program, dataset = result.program, result.summary.dataset
    if not program.conditioning_variables:
        found = estimate(program, "reml").parameters
        return [Draw({each.name: np.nan_to_num(each.value) for each in found}, {}, has_prior=False)]
    kept = [name for name in program.row_variables if f"heaviest_{name}" in dataset]
    rows = {name: dataset[f"heaviest_{name}"].to_numpy() for name in kept}
    names = [*program.parameter_names(), *program.conditioning_names()]
    return [
        Draw(
            dict(zip(names, values, strict=True)),
            {name: rows[name][k] for name in rows},
        )
        for k, values in enumerate(dataset["heaviest_values"].to_numpy())
    ]
