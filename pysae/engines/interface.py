"""What every engine takes and gives."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from pysae.arrays import Floats, Mask
from pysae.errors import EngineError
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


class ApproximationError(EngineError):
    """An approximation gave no draws at all, for this ``reason``."""

    def __init__(self, reason: str) -> None:
        super().__init__(reason)
        self.reason = reason

    def __str__(self) -> str:
        return f'The sparse engine failed, because {self.reason}. Use engine="embedded".'


@dataclass(frozen=True)
class Approximation:
    """``error`` is the engine's own estimate of the error in the worst estimate, in its SDs.

    There is a ``problem`` if that is too large.
    """

    name: str
    error: float
    problem: str | None = None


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
    approximation: Approximation | None = None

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
    def status(self) -> Status: ...

    def unsupported(self, program: Program) -> list[str]:
        """The parts of a program that it cannot run, in words."""

    def sample(self, program: Program, sampler: SamplerSettings, progress: Progress) -> Draws: ...
