"""One area's indicator, given draws of the parameters and of its effect."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import ndtri

from pysae.arrays import Floats
from pysae.models.unit_level.indicators import Indicator
from pysae.models.unit_level.population import Cells

# So few unsampled units are simulated, even where their sum has known moments.
_FEW = 30
_MOST_SIMULATED = 250


@dataclass(frozen=True)
class Parameters:
    """By draw. ``beta`` is for the orthogonal columns, and ``power`` is 0 but under Box-Cox."""

    beta: Floats
    area_variance: Floats
    unit_variance: Floats
    power: Floats


class AreaPredictor:
    """The unsampled units are the population's cells less the sample's, both cut at ``beta``."""

    def __init__(
        self, indicator: Indicator, population: Cells, sample: Cells, area: int, beta: Floats
    ) -> None:
        self.indicator, self._beta, self._scatter = indicator, beta, population.scatter
        whole, part = population.of_area(area), sample.of_area(area)
        self._design = np.vstack([population.design[whole], sample.design[part]])
        self._variance = np.append(population.variance[whole], sample.variance[part])
        self._count = np.append(population.count[whole], -sample.count[part])
        self.size, self.n_unsampled = population.count[whole].sum(), self._count.sum()
        self._bands = population.band[whole], sample.band[part]
        self._reference: tuple[Floats, float] | None = None

    def _cells(self, given: Parameters, effect: Floats) -> tuple[Floats, Floats]:
        """By draw and cell: the mean and variance of a unit's transformed value."""
        step = given.beta - self._beta
        spread = given.unit_variance + np.sum(step @ self._scatter * step, axis=1).clip(0)
        return given.beta @ self._design.T + effect[:, None], spread[:, None] + self._variance

    @property
    def unsampled_design(self) -> Floats:
        """Their columns' total, over the population's size."""
        return np.asarray(self._count @ self._design / self.size)

    def expected(
        self, given: Parameters, effect: Floats, effect_variance: float, values: Floats
    ) -> Floats:
        """In closed form, with a normal effect. ``values`` are the sampled units'."""
        mean, variance = self._cells(given, effect)
        each = self.indicator.moments(mean, variance + effect_variance, given.power[:, None])[0]
        return np.asarray((self.indicator.of_units(values).sum() + each @ self._count) / self.size)

    def draws(
        self, given: Parameters, effect: Floats, values: Floats, rng: np.random.Generator
    ) -> Floats:
        indicator, (mean, variance) = self.indicator, self._cells(given, effect)
        if self.n_unsampled < 0.5:
            return np.full(len(effect), indicator.of(values, np.ones(len(values))))
        if not (indicator.is_linear or (indicator.has_closed_form and self.n_unsampled > _FEW)):
            return self._simulated(mean, np.sqrt(variance), given.power[:, None], values, rng)
        if indicator.is_linear:  # A cell's own spread is known, and adds nothing to its total.
            variance = given.unit_variance[:, None] + 0 * variance
        each, spread = indicator.moments(mean, variance, given.power[:, None])
        total = rng.normal(each @ self._count, np.sqrt((spread @ self._count).clip(0)))
        if indicator.name != "mean":
            total = total.clip(0, self.n_unsampled if indicator.name == "head-count" else None)
        return np.asarray((indicator.of_units(values).sum() + total) / self.size)

    @cached_property
    def _cumulative(self) -> Floats:
        """Of the unsampled units, over the population's cells. A sampled one leaves the nearest."""
        whole, part = self._bands
        nearest = np.abs(whole[:, None] - part).argmin(axis=0)
        left = (
            self._count[: len(whole)] + np.bincount(nearest, self._count[len(whole) :], len(whole))
        ).clip(0)
        return np.asarray(np.cumsum(left) / left.sum())

    def _simulated(
        self, mean: Floats, sd: Floats, power: Floats, values: Floats, rng: np.random.Generator
    ) -> Floats:
        n = min(round(self.n_unsampled), _MOST_SIMULATED)
        known = values
        if len(values) > _MOST_SIMULATED and not self.indicator.is_average:
            known = np.array(
                [each.mean() for each in np.array_split(np.sort(values), _MOST_SIMULATED)]
            )
        known_weights = (
            [len(each) for each in np.array_split(values, len(known))] if len(known) else []
        )
        weights = np.append(known_weights, np.full(n, self.n_unsampled / n))

        def value(noise: Floats, start: Floats | float) -> Floats:
            cell = np.searchsorted(self._cumulative, (np.arange(n) + start) / n)
            at = np.arange(len(mean))[:, None], cell
            units = self.indicator.scale.back(mean[at] + sd[at] * noise, power)
            return self.indicator.of(np.hstack([np.tile(known, (len(mean), 1)), units]), weights)

        found = value(rng.standard_normal((len(mean), n)), rng.random((len(mean), 1)))
        if n == round(self.n_unsampled):
            return found
        # These units stand for more, so scatter too much. A fixed set of noises shows how the
        # parameters alone move the indicator, and the rest is scaled down to the true number.
        noise = (
            self._reference[0]
            if self._reference
            else rng.permutation(ndtri((np.arange(n) + 0.5) / n))
        )
        steady = value(noise, 0.5)
        self._reference = self._reference or (noise, float(np.mean(found - steady)))
        steady += self._reference[1]
        found = steady + np.sqrt(n / self.n_unsampled) * (found - steady)
        # A Gini of few units is too small, by the chance that a pair is one unit twice.
        ties = (self.n_unsampled**2 / n - self.n_unsampled) / self.size**2
        return np.asarray(found / (1 - ties * (self.indicator.name == "gini")))
