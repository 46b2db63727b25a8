"""A table, a model and an engine make a fit."""

import os
import platform
import warnings
from collections.abc import Mapping
from dataclasses import asdict, dataclass, replace
from functools import cache
from importlib.metadata import version
from typing import Any, cast

from threadpoolctl import ThreadpoolController

from pysae.cautions import caution
from pysae.engines import AUTO, ENGINE_NAMES, STAN_ENGINES, chosen_engine, require_engine, sparse
from pysae.engines.embedded import compile_error
from pysae.engines.interface import ApproximationError, SamplerSettings
from pysae.engines.likelihood import empirical_bayes, estimation
from pysae.engines.mode import find_mode
from pysae.engines.progress import for_rows, progress_bar, waiting
from pysae.errors import (
    EngineError,
    InputError,
    listing,
    require_choice,
    require_instance,
    require_switch,
    require_whole,
)
from pysae.geography.source import map_for
from pysae.models.base import Model, settings_of, specification_of
from pysae.models.specification import METHODS
from pysae.programs.base import Program
from pysae.programs.custom.choice import ProgramChoice
from pysae.programs.custom.custom_program import CustomProgram
from pysae.results.eblup import EblupSummary
from pysae.results.fit import Fit, result_of
from pysae.results.memory import most_draws, require_memory
from pysae.results.posterior import Posterior
from pysae.results.result import Result
from pysae.tables.reading import TableSource
from pysae.tables.records import RecordSource

_FEWEST_BY_DEFAULT = 250
# With a smaller misfit at the mode, an estimated metric could only be worse than its curvature.
_NEAR_NORMAL = 0.75
_LIBRARIES = ("pysae", "numpy", "scipy", "pandas", "arviz")


@dataclass(frozen=True)
class Settings:
    """How to fit; see `fit`."""

    method: str = "hb"
    engine: str = AUTO
    seed: int = 1
    chains: int = 4
    draws: int = 1000
    retry: bool = True

    def __post_init__(self) -> None:
        require_choice("method", self.method, METHODS)
        require_choice("engine", self.engine, (AUTO, *ENGINE_NAMES))
        require_whole("seed", self.seed, 0, 2**31 - 1)
        require_whole("chains", self.chains, 2, 64)
        require_whole("draws", self.draws, 10, 1_000_000)
        require_switch("retry", self.retry)

    def require_all_used(self) -> None:
        """For a lone fit. A study's settings are shared, so some of its models may use them."""
        changed = [
            name
            for name in ("engine", "chains", "draws")
            if getattr(self, name) not in (getattr(Settings, name), "embedded")
        ]
        if changed and self.method != "hb":
            raise InputError(
                f'Method "{self.method}" does not sample. Drop {listing(changed)}, or use "hb".'
            )

    def attempts(self, program: Program) -> tuple[SamplerSettings, SamplerSettings]:
        """The first attempt, and the longer and more careful one if that does not converge."""
        # A sampler that starts at the mode, with the right scales, has little left to learn.
        warmup = 500 if program.mode is None else 150
        first = SamplerSettings(int(self.seed), int(self.chains), warmup, int(self.draws), 0.9)
        second = replace(first, warmup=2 * warmup, draws=3 * first.draws, target_acceptance=0.99)
        if program.mode and program.mode.misfit < _NEAR_NORMAL:
            first = replace(first, warmup=50, target_acceptance=0.8, metric="unit_e")
        return first, second


def fit(
    model: Model,
    data: TableSource,
    *,
    method: str = Settings.method,
    engine: str = Settings.engine,
    seed: int = Settings.seed,
    chains: int = Settings.chains,
    draws: int = Settings.draws,
    retry: bool = Settings.retry,
    progress: bool | None = None,
    program: str | os.PathLike[str] | None = None,
    program_data: Mapping[str, Any] | None = None,
) -> Fit:
    """Fit a model to a table of direct estimates.

    A fit that has not converged comes back with ``converged`` false and a `ConvergenceWarning`.

    Parameters
    ----------
    model
        Such as a `FayHerriot` or a `Longitudinal`.
    data
        A DataFrame, or a file that `read` takes. Rows with a blank estimate are predicted. For
        a `UnitLevel` model, it has the survey's records.
    method
        ``"hb"`` for hierarchical Bayes; ``"reml"`` or ``"ml"`` for empirical Bayes, which uses no
        engine and no draws.
    engine
        ``"auto"`` is ``"embedded"`` Stan, but ``"sparse"`` for most spatial models, for over 150
        groups, for long panels, and for counts in over 300 rows. For counts that engine makes an
        approximation; if its check fails, ``"auto"`` uses Stan and warns.
        ``"cmdstan"`` is compiled Stan. ``"gibbs"``,
        ``"gibbs_single"`` and ``"jags"`` are for checks.
    seed, chains, draws
        The sampler's seed, its number of chains and the draws kept from each.
    retry
        Whether a run that has not converged is repeated once, with three times the draws and
        smaller steps. A line on standard error then names what failed, and the notes keep it.
    progress
        Whether to show a progress bar; by default, only in a terminal or a notebook. ``False``
        also silences that line.
    program
        A Stan program to run in place of the model's own, on the data that the model prepares: a
        ``.stan`` or ``.stan.jinja`` file, ``"plain"``, or a paper's by name, such as ``"spm"``.
    program_data
        More data for a file, by Stan name: numbers, arrays, or the names of the table's columns.

    Raises
    ------
    InputError
        If the data, the model or a setting is wrong. The message gives the remedy.
    """
    require_instance("fit", model, Model)
    settings = Settings(method, engine, seed, chains, draws, retry)
    settings.require_all_used()
    prepared = prepare(model, data, method, ProgramChoice.of(program, program_data))
    result = fit_program(model, prepared, settings, title="Sampling", progress=progress)
    if not prepared.estimated.all():
        warnings.warn(" ".join(prepared.notes), stacklevel=2)
    result_of(result).warn_unless_converged()
    return result


def prepare(model: Model, data: RecordSource, method: str, choice: ProgramChoice | None) -> Program:
    """Check a model, and any program that is to replace its own, against a table."""
    specification = specification_of(model)
    if choice and method != "hb":
        raise InputError(f'Method "{method}" runs no Stan program. Drop program, or use "hb".')
    specification.require_method(method)
    program = specification.program(specification.read(data))
    if choice:
        program = choice.applied_to(program, specification.priors, specification.paper_program)
    if isinstance(program, CustomProgram):
        program.require_sound(compile_error(program.source()))
    return program


def fit_program(
    model: Model, program: Program, settings: Settings, *, title: str, progress: bool | None
) -> Fit:
    started, survey, (kept, changes) = _cpu_seconds(), program.survey, program.as_kept()
    area_map = map_for(getattr(model, "neighbours", None), survey.keys.levels("area"))
    model = replace(model, **changes) if changes else model
    summary: Posterior | EblupSummary
    # On thousands of small products, more threads only wait for each other.
    with _thread_pools().limit(limits=1, user_api="blas"):
        if settings.method == "hb":
            summary, record = _sample(program, settings, title, progress)
        else:
            eblup = empirical_bayes(program, settings.method, settings.seed, progress)
            summary = EblupSummary.of(eblup, survey, specification_of(model).limit, settings.seed)
            record = eblup.record | {"engine": None, "versions": {}, "notes": eblup.notes}
    if test := estimation.known_covariance_test(program):
        record["covariance_test"] = test
    record |= {
        "cpu_seconds": _cpu_seconds() - started,
        "method": settings.method,
        "seed": int(settings.seed),
        "versions": library_versions() | record["versions"],
        "model": settings_of(model),
        **program.record(),
        **({"relative_risk": True} if survey.counts and survey.counts.is_size_expected else {}),
        "input_sha256": survey.table.checksum,
        "transform": [survey.transform.name, survey.transform.out_of],
        "knots": program.knots(),
        "notes": [*program.cautions, *survey.notes, *program.notes, *record.get("notes", [])],
    }
    result = Result.of(model, kept, summary, record)
    result.map = area_map
    return Fit(result)


def _sample(
    program: Program, settings: Settings, title: str, progress: bool | None
) -> tuple[Posterior, dict[str, Any]]:
    """Under ``auto``, Stan takes over from an approximation that cannot be trusted."""
    chosen = replace(settings, engine=chosen_engine(settings.engine, program))
    if settings.engine != AUTO or chosen.engine in STAN_ENGINES:
        return _run(program, chosen, title, progress)
    try:
        posterior, record = _run(program, chosen, title, progress)
        # Stan would not converge either, with fewer draws than usual.
        is_short = settings.chains * settings.draws < Settings.chains * Settings.draws
        problem = record.get("approximation", {}).get("problem")
        is_final = (is_short or not settings.retry or not program.survey.counts) and not problem
        if record["converged"] or is_final:
            return posterior, record
        reason = listing(record["problems"])
        del posterior
    except ApproximationError as error:
        reason = error.reason
    note = f"This fit uses Stan, which is slower, in place of the sparse engine, because {reason}."
    caution(note)
    posterior, record = _run(program, replace(settings, engine="embedded"), title, progress)
    return posterior, record | {"notes": [note, *record["notes"]]}


def _run(
    program: Program, settings: Settings, title: str, progress: bool | None
) -> tuple[Posterior, dict[str, Any]]:
    engine, per_draw = (
        require_engine(settings.engine, program),
        _numbers_per_draw(program, settings),
    )
    most, notes = most_draws(per_draw) // settings.chains, []
    budget = sparse.most_numbers_by_default(program) if settings.engine == "sparse" else None
    if budget and settings.draws == Settings.draws:
        most = max(budget // per_draw // settings.chains, _FEWEST_BY_DEFAULT)
        if most < settings.draws:
            settings = replace(settings, draws=most)
            notes.append(f"To save memory, each chain keeps {most} draws. Set draws for more.")
    require_memory(settings.chains * settings.draws, per_draw, "Ask for fewer draws or chains.")
    with waiting(
        "Finding the mode",
        program.rough_start() is not None and for_rows(len(program.survey.direct), progress),
    ):
        find_mode(program)
    first, second = settings.attempts(program)
    second = replace(second, draws=min(second.draws, most))
    for attempt, sampler in enumerate((first, second), 1):
        label = title if attempt == 1 else f"{title}, again with more effort"
        with progress_bar(label, sampler, progress) as bar:
            try:
                draws = engine.sample(program, sampler, bar)
            except EngineError as error:
                if not isinstance(program, CustomProgram):
                    raise
                raise InputError(f"{program.name} did not run. {error}") from error
            posterior, verdict = Posterior.assess(program, draws, sampler.seed)
            is_final = sampler is second or not settings.retry
            if (
                verdict["converged"]
                or is_final
                or (draws.approximation and draws.approximation.problem)
            ):
                break
            failure = f"The first run did not converge: {listing(verdict['problems'])}."
            bar.say(
                f"{failure} Running it again, with {second.draws:,} draws in each chain. To keep "
                "the first run instead, set retry to false, or give --no-retry."
            )
        notes.append(f"{failure} These results are from a second run.")
        draws = posterior = cast(Any, None)  # Two runs' draws need not be held at once.
    if settings.engine in STAN_ENGINES:
        verdict["problems"] += program.problems(posterior.each_draw(program, most=12))
        verdict |= program.stan_record()
    if draws.approximation:
        verdict["approximation"] = asdict(draws.approximation)
        verdict["problems"] += filter(None, [draws.approximation.problem])
    verdict["converged"] = not verdict["problems"]
    return posterior, verdict | {
        "engine": settings.engine,
        "chains": sampler.chains,
        "draws": sampler.draws,
        "attempts": attempt,
        "versions": dict(draws.versions),
        "sd_priors": program.sd_priors(),
        "notes": notes,
    }


def _numbers_per_draw(program: Program, settings: Settings) -> int:
    is_held = (
        "theta" in (program.stan_variables() or ["theta"]) or settings.engine not in STAN_ENGINES
    )
    by_row = is_held * len(program.survey.direct) * len(program.row_variables)
    return by_row + len(program.outputs())


@cache
def _thread_pools() -> ThreadpoolController:
    """Finding them takes longer than a small REML fit."""
    return ThreadpoolController()


def _cpu_seconds() -> float:
    """This process and its finished children, which is where CmdStan runs."""
    return sum(os.times()[:4])


@cache
def library_versions() -> dict[str, str]:
    return {name: version(name) for name in _LIBRARIES} | {"python": platform.python_version()}
