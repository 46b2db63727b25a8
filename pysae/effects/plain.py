"""A part of a plain Stan program, and what it is made from."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, TypeAlias

import numpy as np

from pysae.arrays import Floats
from pysae.effects.mixed_model import MixedModel
from pysae.priors.parameters import Name

# The name of a Stan scalar, or lists of them in the shape of a Stan array.
Names: TypeAlias = "Name | Sequence[Names]"


@dataclass(frozen=True)
class PlainPart:
    """A file of ``templates/stan/plain``, the ``settings`` that it is rendered with, and its data.

    ``variables`` says which of pysae's quantities each Stan variable holds. An SD or an effect in
    Stan is the user's over theta's scale, times any of its ``factors``.
    """

    template: str
    variables: Mapping[str, Names]
    data: Mapping[str, Any] = field(default_factory=dict)
    settings: Mapping[str, Any] = field(default_factory=dict)
    factors: Mapping[str, float] = field(default_factory=dict)


def elements(names: Names) -> Iterator[tuple[tuple[int, ...], Name]]:
    """Each name with its index, from 0."""
    if isinstance(names, Name):
        yield (), names
        return
    for k, each in enumerate(names):
        yield from (((k, *index), name) for index, name in elements(each))


@dataclass(frozen=True)
class PlainContext:
    """By row: the orthogonal ``design``, theta's ``centre`` and ``scale``, and rough precisions.

    ``within`` is what a row tells of its area or its time, and ``between`` of anything that an
    area's own effect can mask. They set the sampler's coordinates, and never the posterior.
    """

    model: MixedModel
    design: Floats
    centre: Floats
    scale: Floats
    within: Floats
    between: Floats

    def overlap(self, columns: Any) -> Floats:
        """The part of some columns that the design spans."""
        sampled = self.model.survey.sampled
        return np.asarray((self.design.T * sampled) @ columns / sampled.sum())

    def axes(self, columns: Floats, precision: Floats) -> tuple[Floats, Floats]:
        """The rotation that makes their coefficients uncorrelated, and the information on each."""
        weighted = self.design.T * precision
        beyond = columns - self.design @ np.linalg.solve(weighted @ self.design, weighted @ columns)
        information, axes = np.linalg.eigh((beyond.T * precision) @ beyond)
        # An axis has no sign of its own, and rounding must not choose one.
        signs = np.where(axes.T @ np.sqrt(np.arange(len(axes)) + 2) < 0, -1, 1)
        return axes * signs, information.clip(0)

    def area_information(self) -> Floats:
        return np.asarray(np.bincount(self.model.survey.keys.codes("area"), self.within), float)
