"""What every engine takes and gives."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from pysae.arrays import Floats, Mask
from pysae.programs.base import Program


@dataclass(frozen=True)
class SamplerSettings:
    """The settings of one run. ``warmup`` and ``draws`` are for each chain."""

    seed: int
    chains: int
    warmup: int
    draws: int
    target_acceptance: float
    metric: str = "diag_e"


@dataclass(frozen=True)
class Draws:
    """Each variable by chain, draw and element; the sampler's records by chain and draw.

    With exact conditionals, all but the variances is drawn afresh, so only they can mix badly.
    """

    variables: Mapping[str, Floats]
    diverging: Mask
    energy: Floats
    versions: Mapping[str, str]
    has_exact_conditionals: bool = False

    @classmethod
    def without_records(
        cls, variables: Mapping[str, Floats], versions: Mapping[str, str]
    ) -> "Draws":
        """From a sampler that has no trajectories to diverge."""
        shape = variables["theta"].shape[:2]
        return cls(variables, np.zeros(shape, dtype=bool), np.full(shape, np.nan), versions)


@dataclass(frozen=True)
class Status:
    """Whether an engine can run here: its version if so, and how to get it if not."""

    is_ready: bool
    detail: str


class Progress(Protocol):
    is_shown: bool

    def say(self, message: str) -> None:
        """Tell the user why there is a wait."""

    def advance(self, chain: int, iteration: int) -> None:
        """Chain ``chain``, from 0, has done this many iterations, warm-up included."""


class Engine(Protocol):
    """``FEATURES`` lists what it supports; None for Stan, which runs the program's own source."""

    FEATURES: frozenset[str] | None

    def status(self) -> Status: ...

    def sample(self, program: Program, sampler: SamplerSettings, progress: Progress) -> Draws: ...
