"""A table, a model and an engine make a fit."""

import os
import platform
import warnings
from dataclasses import dataclass, replace
from functools import cache
from importlib.metadata import version
from typing import Any

from pysae.engines import ENGINE_NAMES, STAN_ENGINES, require_engine
from pysae.engines.interface import Effort
from pysae.engines.likelihood import estimation
from pysae.engines.peak import locate_peak
from pysae.engines.progress import progress_bar
from pysae.errors import InputError, listing, require_choice, require_instance, require_whole
from pysae.models.base import METHODS, Model
from pysae.models.mixed.program import PreparedMixed
from pysae.models.prepared import Prepared
from pysae.results.fit import Fit
from pysae.results.memory import most_draws, require_memory
from pysae.results.posterior import Posterior
from pysae.results.prediction import Prediction
from pysae.tables.reading import TableSource, read_table

_LIBRARIES = ("pysae", "numpy", "scipy", "pandas", "arviz")


@dataclass(frozen=True)
class Settings:
    """How to fit; see `fit`."""

    method: str = "hb"
    engine: str = "embedded"
    seed: int = 1
    chains: int = 4
    draws: int = 1000

    def __post_init__(self) -> None:
        require_choice("method", self.method, METHODS)
        require_choice("engine", self.engine, ENGINE_NAMES)
        require_whole("seed", self.seed, 0, 2**31 - 1)
        require_whole("chains", self.chains, 2, 64)
        require_whole("draws", self.draws, 10, 1_000_000)

    def require_all_used(self) -> None:
        """For a lone fit. A study's settings are shared, so some of its models may use them."""
        changed = [
            name
            for name in ("engine", "chains", "draws")
            if getattr(self, name) != getattr(Settings, name)
        ]
        if changed and self.method != "hb":
            raise InputError(
                f'Method "{self.method}" does not sample. Drop {listing(changed)}, or use "hb".'
            )

    def efforts(self, is_preconditioned: bool = False) -> tuple[Effort, Effort]:
        """The first attempt, and the longer and more careful one if that does not converge."""
        # A sampler that starts at the mode, with the right scales, has little left to learn.
        warmup = 150 if is_preconditioned else 500
        first = Effort(int(self.seed), int(self.chains), warmup, int(self.draws), 0.9)
        return first, replace(
            first, warmup=2 * warmup, draws=3 * first.draws, target_acceptance=0.99
        )


def fit(
    model: Model,
    data: TableSource,
    *,
    method: str = Settings.method,
    engine: str = Settings.engine,
    seed: int = Settings.seed,
    chains: int = Settings.chains,
    draws: int = Settings.draws,
    progress: bool | None = None,
) -> Fit:
    """Fit a model to a table of direct estimates.

    A run that has not converged is repeated once, with three times the draws and smaller steps.
    If that fails too, the fit comes back with ``converged`` false and a `ConvergenceWarning`.

    Parameters
    ----------
    model
        Such as a `FayHerriot` or a `Longitudinal`.
    data
        A DataFrame, or a file that `read` takes. Rows with a blank estimate are predicted.
    method
        ``"hb"`` for hierarchical Bayes; ``"reml"`` or ``"ml"`` for empirical Bayes, which uses no
        engine and no draws.
    engine
        ``"embedded"`` or ``"cmdstan"``; for checks, ``"gibbs"``, ``"gibbs_single"`` or ``"jags"``.
    seed, chains, draws
        The sampler's seed, its number of chains and the draws kept from each.
    progress
        Whether to show a progress bar; by default, only in a terminal or a notebook.

    Raises
    ------
    InputError
        If the data, the model or a setting is wrong. The message gives the remedy.
    """
    require_instance("fit", model, Model)
    settings = Settings(method, engine, seed, chains, draws)
    settings.require_all_used()
    model._require_method(method)
    prepared = model._prepare(read_table(data))
    result = fit_prepared(model, prepared, settings, title="Sampling", progress=progress)
    if not prepared.estimated.all():
        warnings.warn(" ".join(prepared.notes), stacklevel=2)
    result._warn_unless_converged()
    return result


def fit_prepared(
    model: Model, prepared: Prepared, settings: Settings, *, title: str, progress: bool | None
) -> Fit:
    started = _cpu_seconds()
    survey = prepared.survey
    summary: Posterior | Prediction
    if settings.method == "hb":
        summary, record = _sample(prepared, settings, title, progress)
    else:
        assert isinstance(prepared, PreparedMixed)
        eblup = estimation.estimate(prepared.form, settings.method)
        summary = Prediction.of(eblup, survey, getattr(model, "limit", None), settings.seed)
        record = eblup.record | {"engine": None, "versions": {}, "notes": eblup.notes}
    if isinstance(prepared, PreparedMixed) and prepared.model.known:
        record["covariance_test"] = estimation.known_covariance_test(prepared.form)
    record |= {
        "cpu_seconds": _cpu_seconds() - started,
        "method": settings.method,
        "seed": int(settings.seed),
        "versions": library_versions() | record["versions"],
        "model": model._settings(),
        "input_sha256": survey.table.checksum,
        "transform": [survey.transform.name, survey.transform.out_of],
        "knots": prepared.knots(),
        "notes": [*prepared.cautions, *survey.notes, *prepared.notes, *record.get("notes", [])],
    }
    return Fit._of(model, prepared, summary, record)


def _sample(
    prepared: Prepared, settings: Settings, title: str, progress: bool | None
) -> tuple[Posterior, dict[str, Any]]:
    engine = require_engine(settings.engine, prepared)
    per_draw = _numbers_per_draw(prepared, settings)
    require_memory(settings.chains * settings.draws, per_draw, "Ask for fewer draws or chains.")
    locate_peak(prepared)
    first, second = settings.efforts(prepared.peak is not None)
    second = replace(second, draws=min(second.draws, most_draws(per_draw) // second.chains))
    for attempt, effort in enumerate((first, second), 1):
        label = title if attempt == 1 else f"{title}, again with more effort"
        with progress_bar(label, effort, progress) as bar:
            draws = engine.sample(prepared, effort, bar)
            posterior, verdict = Posterior.assess(prepared, draws, effort.seed)
        if verdict["converged"]:
            break
    if settings.engine in STAN_ENGINES:
        verdict["problems"] += prepared.problems(posterior.each_draw(prepared, most=12))
        verdict["converged"] = not verdict["problems"]
    return posterior, verdict | {
        "engine": settings.engine,
        "chains": effort.chains,
        "draws": effort.draws,
        "attempts": attempt,
        "versions": dict(draws.versions),
        "sd_priors": prepared.sd_priors(),
    }


def _numbers_per_draw(prepared: Prepared, settings: Settings) -> int:
    is_held = prepared.holds_theta or settings.engine not in STAN_ENGINES
    by_row = is_held * len(prepared.survey.direct) * len(prepared.row_variables)
    return by_row + len(prepared.outputs())


def _cpu_seconds() -> float:
    """This process and its finished children, which is where CmdStan runs."""
    return sum(os.times()[:4])


@cache
def library_versions() -> dict[str, str]:
    return {name: version(name) for name in _LIBRARIES} | {"python": platform.python_version()}
