"""The linear mixed model that the families are written in, in the user's units.

    direct = fixed + shared effects + area effects + row effect + sampling error

Given the fixed coefficients and the shared effects, areas are independent. A family chooses the
parts; the algebra, the priors and the Stan program are the same for all.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from pysae.arrays import Floats, Ints
from pysae.models.design import Design
from pysae.models.priors import Priors
from pysae.models.splines import PlacedSpline
from pysae.tables.survey import Survey


def parameter_name(stem: str, *labels: object) -> str:
    return f"{stem}[{', '.join(map(str, labels))}]" if labels else stem


@dataclass(frozen=True)
class Deviation:
    """A standard deviation to estimate. Those that share a stem differ in ``label``."""

    stem: str
    dimension: str | None = None
    label: object = None

    @property
    def name(self) -> str:
        return parameter_name(self.stem, *([self.label] if self.dimension else []))


@dataclass(frozen=True)
class SharedEffect:
    """Independent normal coefficients that all areas share: a spline's, or a walk's steps.

    ``to_reported`` turns them into what is reported as ``stem``, such as steps into levels.
    """

    stem: str
    dimension: str
    labels: Sequence[Any]
    columns: Floats
    to_reported: Floats
    deviation: Deviation
    spline: PlacedSpline | None = None


@dataclass(frozen=True)
class AreaEffects:
    """Each area's own normal coefficients on ``loadings``; the first few may be correlated."""

    labels: Sequence[str]
    loadings: Floats
    deviations: Sequence[Deviation]
    n_correlated: int = 0


@dataclass(frozen=True)
class RowEffect:
    """An independent effect in each row, whose variance depends on the row's group.

    The groups' variances are ``weights`` times the squares of ``deviations``.
    """

    deviations: Sequence[Deviation]
    group: Ints
    weights: Floats
    group_labels: Sequence[Any] = ()

    @classmethod
    def pooled(cls, stem: str, n_rows: int) -> "RowEffect":
        return cls([Deviation(stem)], np.zeros(n_rows, dtype=np.intp), np.ones((1, 1)))


@dataclass(frozen=True)
class MixedModel:
    survey: Survey
    design: Design
    priors: Priors
    shared: Sequence[SharedEffect]
    area_effects: AreaEffects | None
    row_effect: RowEffect | None
    notes: Sequence[str] = ()

    @property
    def deviations(self) -> list[Deviation]:
        found = [effect.deviation for effect in self.shared]
        for effect in (self.area_effects, self.row_effect):
            found += effect.deviations if effect else []
        return list(dict.fromkeys(found))

    @property
    def coefficient_names(self) -> list[str]:
        return [parameter_name("coefficient", name) for name in self.design.names]


def spline_effects(design: Design) -> list[SharedEffect]:
    return [
        SharedEffect(
            stem="spline_coefficient",
            dimension="knot",
            labels=[f"{placed.spline.covariate} knot {k + 1}" for k in range(len(placed.knots))],
            columns=placed.basis(),
            to_reported=np.eye(len(placed.knots)),
            deviation=Deviation("spline_sd", "spline", str(placed.spline.covariate)),
            spline=placed,
        )
        for placed in design.splines
    ]
