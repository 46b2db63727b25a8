"""CPU time, and sampling efficiency."""

import os
from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeVar

import numpy as np
import pandas as pd

import pysae
from pysae.results.mixing import rhat_and_ess

T = TypeVar("T")


def timed(work: Callable[[], T]) -> tuple[T, float]:
    """The result, and the CPU seconds of this process and its children."""
    started = sum(os.times()[:4])
    result = work()
    return result, sum(os.times()[:4]) - started


@dataclass(frozen=True)
class Run:
    worst_ess: float
    worst_rhat: float
    divergences: int
    seconds: float

    @classmethod
    def of(cls, draws: np.ndarray, divergences: int, seconds: float) -> "Run":
        rhat, ess = rhat_and_ess(draws)
        return cls(ess.min(), rhat.max(), divergences, seconds)

    @property
    def rate(self) -> float:
        return self.worst_ess / self.seconds

    def __str__(self) -> str:
        return (
            f"ESS {self.worst_ess:,.0f} in {self.seconds:.1f} s, R-hat {self.worst_rhat:.3f}, "
            f"{self.divergences} divergences"
        )


def ours(model: object, frame: pd.DataFrame, **settings: object) -> Run:
    """All of `fit` and `estimates`, diagnostics included; a rival's time is its sampler's alone."""

    def work() -> dict:
        fit = pysae.fit(model, frame, **settings)
        fit.estimates()
        return fit.diagnostics()

    record, seconds = timed(work)
    return Run(record["min_ess_bulk"], record["max_rhat"], record["divergences"], seconds)
