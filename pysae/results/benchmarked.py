"""A fit's summary after benchmarking, from which all that is published then follows."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pysae.arrays import Floats, Ints
from pysae.results.benchmarking import Move
from pysae.results.memory import gathered
from pysae.results.posterior import summarise, summarise_change
from pysae.results.summary import Summary
from pysae.tables.transforms import Transform
from pysae.tables.uncertainty import normal_multiplier


@dataclass(frozen=True)
class Benchmark:
    """The arguments of `Fit.benchmarked`, with a total, or None, for each group in order."""

    totals: list[float | None]
    by: str | list[str] | None
    weights: str | None
    method: str
    exact: bool


@dataclass(frozen=True)
class Benchmarked:
    """If ``exact``, every draw meets the totals. Else each group's move is an added error."""

    before: Summary
    move: Move
    exact: bool
    transform: Transform
    seed: int

    @property
    def n_draws(self) -> int:
        return self.before.n_draws

    @cached_property
    def estimate(self) -> Floats:
        return self.move.applied_to(self.move.before["mean"])

    @property
    def adjustment(self) -> Floats:
        return self.estimate - self.move.before["mean"]

    def batches(self) -> Iterator[Floats]:
        """They may leave the estimates' range, for clipping them would move a sum."""
        rng, groups = np.random.default_rng(self.seed), self.move.groups
        for batch in self.before.batches():
            if self.exact:
                yield self.move.applied_to(batch)
                continue
            noise = rng.standard_normal((len(batch), len(groups.totals)))[:, groups.code]
            yield batch + self.adjustment * (1 + noise)

    def pooled(self) -> Floats:
        return gathered(self.batches(), self.n_draws, len(self.estimate))

    def theta(self, level: float) -> dict[str, Floats]:
        before = self.before.theta(level)
        after = summarise(self.pooled(), level) if self.exact else self._widened(before, level)
        after |= {end: np.clip(after[end], *self.transform.bounds) for end in ("lower", "upper")}
        stays = np.isnan(self.move.totals)[self.move.groups.code]
        return {
            name: np.where(stays, before[name], each)
            for name, each in (after | {"mean": self.estimate}).items()
        }

    def _widened(self, before: dict[str, Floats], level: float) -> dict[str, Floats]:
        """Each interval keeps its shape in SDs; that of a value known exactly becomes normal."""
        after = {"sd": np.hypot(before["sd"], self.adjustment)}
        for end, sign in (("lower", -1), ("upper", 1)):
            reach = np.full(len(self.estimate), sign * normal_multiplier(level))
            np.divide(before[end] - before["mean"], before["sd"], out=reach, where=before["sd"] > 0)
            after[end] = self.estimate + reach * after["sd"]
        return after

    def change(
        self, before: Ints, after: Ints, level: float
    ) -> tuple[dict[str, Floats], dict[str, Floats]]:
        units, percent = summarise_change(self.pooled(), before, after, level)
        return units | {"mean": self.estimate[after] - self.estimate[before]}, percent
