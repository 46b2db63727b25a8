"""The standardised scale of the errors-in-variables model, and the way back to the paper's.

The latent values and every measure have mean zero and unit variance there, which takes most of the
correlation out of each intercept and slope.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.linalg import block_diag, solve_triangular

from pysae.arrays import Floats, Mask
from pysae.formula.design import Design
from pysae.linalg.orthogonal import orthogonalise
from pysae.linalg.rounding import rounded
from pysae.models.errors_in_variables.evidence import Evidence
from pysae.priors.parameters import Name
from pysae.priors.settings import Priors
from pysae.priors.standardised import SdPrior, coefficient_prior, half_normal

_DEFAULT_COEFFICIENT_SD = 5.0
_DETECTABLE_SD = 0.02


@dataclass(frozen=True)
class ScaledMeasure:
    value: Floats
    shape: Floats
    bias_design: Floats
    first_coefficient: int
    first_sd: int


class Coordinates:
    """``names`` and ``to_user`` are for all the linear coefficients: the latent values' first."""

    def __init__(
        self,
        latent: Design,
        offset: Floats,
        evidence: Sequence[Evidence],
        priors: Priors,
        informed: Mask,
    ) -> None:
        self._priors = priors
        anchor = next(each for each in evidence if each.measure.anchor)
        seen = anchor.value[anchor.observed]
        self.centre, self.scale = float(seen.mean()), float(seen.std())
        self.latent_design, triangle = orthogonalise(latent.fixed, informed)
        level = np.mean((anchor.value - offset)[anchor.observed]) * self.latent_design[
            informed
        ].mean(axis=0)
        self.latent_offset = (offset + self.latent_design @ level - self.centre) / self.scale
        self.names = list(latent.names)
        self._blocks: list[Floats] = [
            solve_triangular(triangle, self.scale * np.eye(len(triangle)))
        ]
        self._shifts: list[Floats] = [solve_triangular(triangle, level)]
        self._guesses: list[Floats] = [np.zeros(len(level))]
        self.sds: dict[Name, SdPrior] = {}
        self._add_sd(Name("area_sd"), self.scale)
        self._rough_latent = (anchor.value - self.centre) / self.scale, anchor.observed
        self.measures = [self._add(each) for each in evidence]
        self.to_user = np.column_stack([block_diag(*self._blocks), np.concatenate(self._shifts)])
        priors.require_elements([*self.names, *self.sds])

    def _add_sd(self, name: Name, unit: float) -> None:
        self.sds[name] = SdPrior(self._priors.proper(name, half_normal(unit)), unit, _DETECTABLE_SD)

    def _add(self, evidence: Evidence) -> ScaledMeasure:
        measure, seen = evidence.measure, evidence.value[evidence.observed]
        centre, scale = (self.centre, self.scale) if measure.anchor else (seen.mean(), seen.std())
        value = np.where(evidence.present, (evidence.value - centre) / scale, 0)
        first_coefficient, first_sd = len(self.names), len(self.sds)
        typical = scale**2
        if measure.variance != "known":
            typical = float(np.median(evidence.shape[evidence.present]))
            self._add_sd(Name.of("variance", measure=evidence.name), scale / np.sqrt(typical))
        if measure.plus_constant:
            self._add_sd(Name.of("constant_variance", measure=evidence.name), scale)
        design, triangle = orthogonalise(evidence.bias.fixed, evidence.present)
        if not measure.anchor:
            self._add_link(evidence, triangle, float(centre), float(scale))
            latent, anchored = self._rough_latent
            rows = evidence.observed & anchored
            columns = np.column_stack([design, latent])[rows]
            guess = np.linalg.lstsq(columns, value[rows])[0]
            self._guesses.append(np.append(guess, [0] * evidence.is_curved))
        shape = np.where(evidence.present, evidence.shape / typical, 1)
        return ScaledMeasure(value, shape, design, first_coefficient, first_sd)

    def _add_link(self, evidence: Evidence, triangle: Floats, centre: float, scale: float) -> None:
        """Expands a polynomial in (mu - centre) / spread into the paper's a, b and c."""
        name, n_bias, degree = evidence.name, len(triangle), 1 + evidence.is_curved
        self.names += [
            Name.of("intercept", measure=name),
            *(Name("bias", (("measure", name), *each.labels)) for each in evidence.bias.names[1:]),
            *(Name.of(stem, measure=name) for stem in ("slope", "curvature")[:degree]),
        ]
        m, s = self.centre, self.scale
        powers = scale * np.array([[-m / s, m**2 / s**2], [1 / s, -2 * m / s**2], [0, 1 / s**2]])
        block = block_diag(scale * np.linalg.inv(triangle), powers[1 : degree + 1, :degree])
        block[0, n_bias:] = powers[0, :degree]
        self._blocks.append(block)
        self._shifts.append(centre * np.eye(len(block))[0])

    def prior_rows(self) -> Floats:
        priors = [self._priors.of(name) for name in self.names]
        directions = np.linalg.inv(self.to_user[:, :-1])
        return coefficient_prior(priors, directions, self.to_user, _DEFAULT_COEFFICIENT_SD)

    def rough_start(self) -> Floats:
        """Least-squares links, and SDs wide enough that no measure starts out as the truth."""
        return rounded(np.concatenate([*self._guesses, np.full(len(self.sds), 12.0)]))
