"""Engines: a program in, draws out. Each module alone imports its library."""

from importlib import import_module
from typing import cast

from pysae.engines.interface import Engine
from pysae.errors import InputError, listing, require_choice
from pysae.programs.base import Program

AUTO = "auto"
STAN_ENGINES = ("embedded", "cmdstan")
ENGINE_NAMES = (*STAN_ENGINES, "sparse", "gibbs", "gibbs_single", "jags")


def chosen_engine(name: str, program: Program) -> str:
    """``auto`` is Stan, unless the sparse engine is much faster."""
    if name != AUTO:
        return name
    return "sparse" if import_module("pysae.engines.sparse").is_default_for(program) else "embedded"


def load_engine(name: str) -> Engine:
    require_choice("engine", name, ENGINE_NAMES)
    return cast(Engine, import_module(f"pysae.engines.{name}"))


def require_engine(name: str, program: Program) -> Engine:
    engine = load_engine(name := chosen_engine(name, program))
    if not (status := engine.status()).is_ready:
        raise InputError(f"The {name} engine cannot run. {status.detail}")
    if lacking := sorted(set(engine.unsupported(program))):
        able = [each for each in ENGINE_NAMES if not load_engine(each).unsupported(program)]
        raise InputError(
            f"The {name} engine does not support {listing(lacking, joint='or')}. "
            f"Use {listing(able, joint='or')}."
        )
    return engine
