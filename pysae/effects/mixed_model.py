"""The linear mixed model that effects are added to, in the user's units.

    direct = fixed + shared blocks + sparse blocks + area block + row block + sampling error

Given the fixed coefficients and the shared and sparse blocks, areas are independent.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import combinations
from typing import Any, Self

import numpy as np

from pysae.arrays import Floats, Ints, Mask
from pysae.formula.design import Design
from pysae.formula.splines import PlacedSpline
from pysae.geography.graph import Graph
from pysae.linalg.fields import Field
from pysae.priors.parameters import Name
from pysae.priors.settings import Priors
from pysae.tables.survey import Survey


@dataclass(frozen=True)
class SdParameter:
    """A standard deviation, and the outcome (from 0) in whose units it is."""

    name: Name
    outcome: int = 0


@dataclass(frozen=True)
class Correlation:
    """A correlation matrix among the effects of some SDs. ``names`` has one for each pair."""

    sd_parameters: tuple[SdParameter, ...]
    names: tuple[Name, ...]

    def pairs(self) -> list[tuple[Name, int, int]]:
        places = combinations(range(len(self.sd_parameters)), 2)
        return [(name, *place) for name, place in zip(self.names, places, strict=True)]


@dataclass(frozen=True)
class SharedBlock:
    """Normal coefficients that all areas share: a spline's, groups', or a walk's steps.

    ``to_reported`` turns them into the quantities called ``names``, such as steps into levels.
    """

    names: Sequence[Name]
    columns: Floats
    to_reported: Floats
    sd_parameter: SdParameter
    spline: PlacedSpline | None = None


@dataclass(frozen=True)
class AreaBlock:
    """Each area's own normal coefficients on ``loadings``; the first few may be correlated.

    ``labels`` tell apart those of one stem.
    """

    stems: Sequence[str]
    loadings: Floats
    sd_parameters: Sequence[SdParameter]
    correlation: Correlation | None = None
    labels: Sequence[Mapping[str, Any]] = ()

    @property
    def all_labels(self) -> Sequence[Mapping[str, Any]]:
        return self.labels or [{}] * len(self.stems)

    def joined(self, other: Self) -> Self:
        return replace(
            self,
            stems=[*self.stems, *other.stems],
            loadings=np.hstack([self.loadings, other.loadings]),
            sd_parameters=[*self.sd_parameters, *other.sd_parameters],
            labels=[*self.all_labels, *other.all_labels],
        )


@dataclass(frozen=True)
class RowBlock:
    """An effect in each row, correlated between outcomes but not between areas or times.

    Each of the ``sources`` is a covariance matrix, given as an SD for each outcome and, with
    several outcomes, a correlation. A row's covariance is the sources times its ``weights``.
    """

    sources: Sequence[Sequence[SdParameter]]
    weights: Floats
    correlations: Sequence[Correlation] = ()

    @classmethod
    def pooled(cls, sds: Sequence[SdParameter], correlation: Correlation | None, n: int) -> Self:
        return cls([sds], np.ones((n, 1)), [correlation] if correlation else [])

    @property
    def sd_parameters(self) -> list[SdParameter]:
        return [sd_parameter for source in self.sources for sd_parameter in source]


@dataclass(frozen=True)
class SparseBlock:
    """A field, in which each row has a ``node``. ``names`` are those of any effects to report.

    A spatial one has the SD of the area effect or of the process. It takes all of that variance,
    with ``mixing`` as its autocorrelation, or else the share ``mixing``, which leaves the rest to
    the area or row block. The process's field has layers, which its root turns into times.
    """

    field: Field
    node: Ints
    sd_parameter: SdParameter
    names: Sequence[Name] = ()
    mixing: Name | None = None


SPATIAL_SHARE, SPATIAL_AUTOCORRELATION = Name("spatial_share"), Name("spatial_autocorrelation")
AREA_SD, PROCESS_SD = SdParameter(Name("area_sd")), SdParameter(Name("process_sd"))
PROCESS_SPATIAL_SHARE = Name("process_spatial_share")
PROCESS_AUTOCORRELATION = Name("process_autocorrelation")
SAMPLING_AUTOCORRELATION = Name("sampling_autocorrelation")


@dataclass(frozen=True)
class SerialCorrelation:
    """Within an area: that of its own ``process``, and that of overlapping samples.

    ``steps`` holds the distinct times, in shortest intervals from one before the first.
    ``sampling_correlation`` is None where it is to be estimated. The process sums to zero over any
    ``centring_times``.
    """

    steps: Floats
    process: str
    sampling_correlation: float | None
    centring_times: Mask | None = None

    def process_covariance(self, rho: Any) -> Any:
        """Between times, for shocks of unit SD. ``rho`` is the autocorrelation of an AR(1)."""
        if self.process != "ar1":
            return np.minimum.outer(self.steps, self.steps)
        covariance = rho**self.lags / (1 - rho**2)
        if (times := self.centring_times) is None:
            return covariance
        centring = np.eye(len(times)) - times / times.sum()
        return centring @ covariance @ centring.T

    def process_root(self, rho: float) -> Floats:
        """A root of that covariance, by time and layer, which changes smoothly with ``rho``."""
        covariance = self.process_covariance(rho)
        if (times := self.centring_times) is None:
            return np.asarray(np.linalg.cholesky(covariance), dtype=float)
        # The value at one time follows from the others.
        is_free = np.arange(len(times)) != times.argmax()
        root = np.linalg.cholesky(covariance[np.ix_(is_free, is_free)])
        return np.insert(root, times.argmax(), -root[times[is_free]].sum(axis=0), axis=0)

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
    """``known`` fixes SDs and correlations. ``walk_correlation`` ties the last shared effects.

    With ``degrees_of_freedom``, the area effect is Student-t, and its block has the normal effect
    of the same scale. ``likelihood_sds`` has the unit of each of the likelihood's own parameters.
    """

    survey: Survey
    design: Design
    priors: Priors
    shared: Sequence[SharedBlock] = ()
    sparse: Sequence[SparseBlock] = ()
    area_effects: AreaBlock | None = None
    row_effect: RowBlock | None = None
    walk_correlation: Correlation | None = None
    serial: SerialCorrelation | None = None
    known: Mapping[Name, float] = field(default_factory=dict)
    degrees_of_freedom: int | None = None
    likelihood_sds: Mapping[SdParameter, float] = field(default_factory=dict)
    notes: Sequence[str] = ()
    graph: Graph | None = None
    other_knots: Mapping[str, list[float]] = field(default_factory=dict)

    @cached_property
    def sd_parameters(self) -> list[SdParameter]:
        """Every SD; those to estimate come first."""
        found = [effect.sd_parameter for effect in self.shared]
        found += self.area_effects.sd_parameters if self.area_effects else []
        found += [PROCESS_SD] if self.has_process else []
        found += self.row_effect.sd_parameters if self.row_effect else []
        found += [each.sd_parameter for each in self.sparse]
        found += self.likelihood_sds
        return sorted(dict.fromkeys(found), key=lambda each: each.name in self.known)

    @property
    def free_sds(self) -> list[SdParameter]:
        return [each for each in self.sd_parameters if each.name not in self.known]

    @property
    def correlations(self) -> list[Correlation]:
        found = [self.walk_correlation, self.area_effects and self.area_effects.correlation]
        found += self.row_effect.correlations if self.row_effect else []
        return [each for each in found if each]

    def field_of(self, sd_parameter: SdParameter) -> SparseBlock | None:
        return next((each for each in self.sparse if each.sd_parameter == sd_parameter), None)

    def is_known(self, correlation: Correlation) -> bool:
        return correlation.names[0] in self.known

    @property
    def autocorrelations(self) -> list[Name]:
        """And a spatial share, which is bounded as they are."""
        serial = self.serial.autocorrelations if self.serial else []
        return [*serial, *(each.mixing for each in self.sparse if each.mixing)]

    def bounds(self, name: Name) -> tuple[float, float]:
        if self.serial and name in self.serial.autocorrelations:
            return self.serial.least_autocorrelation, 1
        return self.priors.kind(name).bounds

    @property
    def cell(self) -> str | None:
        """The key along which rows are correlated, given the area and shared effects."""
        if "outcome" in self.survey.keys.columns:
            return "outcome"
        return "time" if self.serial else None

    @property
    def has_correlated_errors(self) -> bool:
        is_serial = self.serial is not None and self.serial.sampling_correlation != 0
        return is_serial or self.survey.sampling_correlation is not None

    @property
    def has_process(self) -> bool:
        return self.serial is not None and self.serial.process != "none"

    @property
    def has_effect_in_every_row(self) -> bool:
        return self.row_effect is not None or (self.has_process and not self.has_shared_process)

    @property
    def has_shared_process(self) -> bool:
        """Whether an area's subgroups share its process, which then ties their cells together."""
        return self.has_process and bool(self.survey.keys.subgroup_roles)

    @property
    def has_integrated_form(self) -> bool:
        """Whether Stan can integrate out its effects, if they are normal."""
        return not self.sparse and not self.has_shared_process

    @property
    def outcome(self) -> Ints:
        return self.survey.outcome

    def positions(self, sd_parameters: Sequence[SdParameter]) -> Ints:
        return np.array([self.sd_parameters.index(each) for each in sd_parameters], dtype=np.intp)

    @property
    def shared_names(self) -> list[Name]:
        """The fixed coefficients, then the shared effects."""
        return [*self.design.names, *(name for effect in self.shared for name in effect.names)]

    @cached_property
    def area_effect_names(self) -> list[Name]:
        """Those to report. A spatial effect's independent part means nothing alone, so has none."""
        if not (effects := self.area_effects) or self.field_of(AREA_SD):
            return []
        areas, outcomes = self.survey.keys.level_values("area"), self.survey.outcome_labels
        return [
            Name.of(stem, area=area, outcome=outcomes[sd.outcome], **own)
            for stem, sd, own in zip(
                effects.stems, effects.sd_parameters, effects.all_labels, strict=True
            )
            for area in areas
        ]

    @property
    def group_effect_names(self) -> list[Name]:
        return [name for each in self.sparse for name in each.names]
