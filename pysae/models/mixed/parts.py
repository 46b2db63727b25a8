"""The parts of a mixed model, in the user's units."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import combinations

import numpy as np

from pysae.arrays import Floats, Ints
from pysae.models.design import Design
from pysae.models.names import Name
from pysae.models.priors import Priors
from pysae.models.splines import PlacedSpline
from pysae.tables.survey import Survey


@dataclass(frozen=True)
class Deviation:
    """A standard deviation, and the outcome (from 0) in whose units it is."""

    name: Name
    outcome: int = 0


@dataclass(frozen=True)
class Correlation:
    """A correlation matrix among the effects of some SDs. ``names`` has one for each pair."""

    deviations: tuple[Deviation, ...]
    names: tuple[Name, ...]

    def pairs(self) -> list[tuple[Name, int, int]]:
        places = combinations(range(len(self.deviations)), 2)
        return [(name, *place) for name, place in zip(self.names, places, strict=True)]


@dataclass(frozen=True)
class SharedEffect:
    """Normal coefficients that all areas share: a spline's, or a walk's steps.

    ``to_reported`` turns them into the quantities called ``names``, such as steps into levels.
    """

    names: Sequence[Name]
    columns: Floats
    to_reported: Floats
    deviation: Deviation
    spline: PlacedSpline | None = None


@dataclass(frozen=True)
class AreaEffects:
    """Each area's own normal coefficients on ``loadings``; the first few may be correlated."""

    stems: Sequence[str]
    loadings: Floats
    deviations: Sequence[Deviation]
    correlation: Correlation | None = None


@dataclass(frozen=True)
class RowEffect:
    """An effect in each row, correlated between outcomes but not between areas or times.

    Each of the ``sources`` is a covariance matrix, given as an SD for each outcome and, with
    several outcomes, a correlation. A row's covariance is the sources times its ``weights``.
    """

    sources: Sequence[Sequence[Deviation]]
    weights: Floats
    correlations: Sequence[Correlation] = ()

    @property
    def deviations(self) -> list[Deviation]:
        return [deviation for source in self.sources for deviation in source]


PROCESS_SD = Deviation(Name("process_sd"))
PROCESS_AUTOCORRELATION = Name("process_autocorrelation")
SAMPLING_AUTOCORRELATION = Name("sampling_autocorrelation")


@dataclass(frozen=True)
class Persistence:
    """What ties an area's times together: its own ``process``, and overlapping samples.

    ``steps`` holds the distinct times, in shortest intervals from one before the first.
    ``sampling_correlation`` is None where it is to be estimated.
    """

    steps: Floats
    process: str
    sampling_correlation: float | None

    @property
    def lags(self) -> Floats:
        return np.asarray(np.abs(self.steps[:, None] - self.steps).round(9), dtype=float)

    @property
    def least_autocorrelation(self) -> float:
        """A negative correlation has no fractional power."""
        return -1.0 if np.all(self.lags % 1 == 0) else 0.0

    @property
    def autocorrelations(self) -> list[Name]:
        wanted = {
            PROCESS_AUTOCORRELATION: self.process == "ar1",
            SAMPLING_AUTOCORRELATION: self.sampling_correlation is None,
        }
        return [name for name in wanted if wanted[name]]


@dataclass(frozen=True)
class MixedModel:
    """``known`` fixes SDs and correlations. ``walk_correlation`` ties the last shared effects."""

    survey: Survey
    design: Design
    priors: Priors
    shared: Sequence[SharedEffect] = ()
    area_effects: AreaEffects | None = None
    row_effect: RowEffect | None = None
    walk_correlation: Correlation | None = None
    persistence: Persistence | None = None
    known: Mapping[Name, float] = field(default_factory=dict)
    notes: Sequence[str] = ()
    other_knots: Mapping[str, list[float]] = field(default_factory=dict)

    @cached_property
    def deviations(self) -> list[Deviation]:
        """Every SD; those to estimate come first."""
        found = [effect.deviation for effect in self.shared]
        found += self.area_effects.deviations if self.area_effects else []
        found += [PROCESS_SD] if self.persistence and self.persistence.process != "none" else []
        found += self.row_effect.deviations if self.row_effect else []
        return sorted(dict.fromkeys(found), key=lambda each: each.name in self.known)

    @property
    def free_deviations(self) -> list[Deviation]:
        return [each for each in self.deviations if each.name not in self.known]

    @property
    def correlations(self) -> list[Correlation]:
        found = [self.walk_correlation, self.area_effects and self.area_effects.correlation]
        found += self.row_effect.correlations if self.row_effect else []
        return [each for each in found if each]

    def is_known(self, correlation: Correlation) -> bool:
        return correlation.names[0] in self.known

    @property
    def autocorrelations(self) -> list[Name]:
        return self.persistence.autocorrelations if self.persistence else []

    @property
    def cell(self) -> str | None:
        """The key along which rows are correlated, given the area and shared effects."""
        if "outcome" in self.survey.keys.columns:
            return "outcome"
        return "time" if self.persistence else None

    @property
    def outcome(self) -> Ints:
        return self.survey.outcome

    def positions(self, deviations: Sequence[Deviation]) -> Ints:
        return np.array([self.deviations.index(each) for each in deviations], dtype=np.intp)

    @property
    def shared_names(self) -> list[Name]:
        """The fixed coefficients, then the shared effects."""
        return [*self.design.names, *(name for effect in self.shared for name in effect.names)]
