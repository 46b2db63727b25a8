"""What is estimated for an area: a function of all its units' values, sampled or not."""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr

from pysae.arrays import Floats
from pysae.models.unit_level.scale import Scale

INDICATORS = ("mean", "head-count", "gap", "median", "gini")


@dataclass(frozen=True)
class Indicator:
    name: str
    threshold: float
    scale: Scale

    @property
    def is_average(self) -> bool:
        return self.name not in ("median", "gini")

    @property
    def is_linear(self) -> bool:
        return (self.name, self.scale.name) == ("mean", "none")

    @property
    def has_closed_form(self) -> bool:
        return self.is_average and (self.scale.name != "box-cox" or self.name == "head-count")

    def of_units(self, values: Floats) -> Floats:
        """What an average is of."""
        if self.name == "head-count":
            return (values < self.threshold).astype(float)
        return (1 - values / self.threshold).clip(0) if self.name == "gap" else values

    def of(self, values: Floats, weights: Floats) -> Floats:
        """Along the last axis. A median that falls between two values is midway."""
        shares = weights / weights.sum()
        if self.is_average:
            return np.asarray(self.of_units(values) @ shares)
        order = np.argsort(values, axis=-1)
        values, shares = np.take_along_axis(values, order, -1), shares[order]
        reached = np.cumsum(shares, axis=-1)
        if self.name == "gini":
            return np.asarray(
                np.sum(values * shares * (2 * reached - shares - 1), axis=-1)
                / np.sum(values * shares, axis=-1)
            )
        middle = np.stack([np.sum(reached < 0.5 + e, axis=-1) for e in (-1e-9, 1e-9)], axis=-1)
        return np.asarray(np.take_along_axis(values, middle, -1).mean(axis=-1))

    def moments(self, mean: Floats, variance: Floats, power: Floats) -> tuple[Floats, Floats]:
        """The mean and the variance of `of_units`, where the transformed value is normal."""
        is_log, shift, sd = self.scale.name == "log", self.scale.shift, np.sqrt(variance)
        level = np.exp(mean + variance / 2) if is_log else mean
        if self.name == "mean":
            return (level - shift, level**2 * np.expm1(variance)) if is_log else (mean, variance)
        under = ndtr(z := (self.scale.forward(self.threshold, power) - mean) / sd)
        if self.name == "head-count":
            return under, under * (1 - under)
        if is_log:
            line, partial = self.threshold + shift, level * ndtr(z - sd)
            first = line * under - partial
            second = line * (first - partial) + level**2 * np.exp(variance) * ndtr(z - 2 * sd)
        else:
            first = sd * (z * under + np.exp(-(z**2) / 2) / np.sqrt(2 * np.pi))
            second = variance * under + sd * z * first
        return first / self.threshold, (second - first**2).clip(0) / self.threshold**2
