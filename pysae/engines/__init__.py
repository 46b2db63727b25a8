"""Engines: a prepared model in, draws out. Each module alone imports its library."""

from importlib import import_module
from typing import cast

from pysae.engines.interface import Engine
from pysae.errors import InputError, require_choice
from pysae.models.prepared import Prepared

STAN_ENGINES = ("embedded", "cmdstan")
ENGINE_NAMES = (*STAN_ENGINES, "gibbs", "gibbs_single", "jags")


def load_engine(name: str) -> Engine:
    require_choice("engine", name, ENGINE_NAMES)
    return cast(Engine, import_module(f"pysae.engines.{name}"))


def require_engine(name: str, prepared: Prepared) -> Engine:
    engine = load_engine(name)
    if not (status := engine.status()).is_ready:
        raise InputError(f"The {name} engine cannot run. {status.detail}")
    engine.require_support(prepared)
    return engine
