"""What every effect gives."""

from abc import ABC, abstractmethod
from collections.abc import Iterable
from itertools import combinations
from typing import Any, ClassVar

from pysae.effects.mixed_model import Correlation, MixedModel, SdParameter
from pysae.effects.plain import Names, PlainContext, PlainPart
from pysae.priors.parameters import Kind, Name, Parameter
from pysae.tables.survey import Survey


class Effect(ABC):
    """A random term of theta, described apart from any table.

    ``title`` is what a message calls it.
    """

    title: ClassVar[str]

    def columns(self) -> list[str]:
        """The columns that this effect reads, other than the keys."""
        return []

    @abstractmethod
    def parameters(self) -> list[Parameter]: ...

    @abstractmethod
    def words(self) -> dict[str, str]:
        """Its name in the model's equations, and its distribution."""

    @abstractmethod
    def added_to(self, model: MixedModel) -> MixedModel:
        """The model with this effect's loadings and covariance.

        It has loadings in every row, sampled or not, so a level with no sample gets a new draw.
        """

    @abstractmethod
    def plain(self, context: PlainContext) -> list[PlainPart]:
        """Its parameters and their density, in the plain form of a model that it was added to."""


def with_effects(model: MixedModel, effects: Iterable[Effect]) -> MixedModel:
    for effect in effects:
        model = effect.added_to(model)
    return model


def covariance_parameters(effect: str, by_outcome: bool) -> list[Parameter]:
    correlations = [Parameter(f"{effect}_correlation", Kind.CORRELATION)] if by_outcome else []
    return [Parameter(f"{effect}_sd", Kind.SD), *correlations]


def between_outcomes(by_outcome: bool) -> str:
    return ", correlated between outcomes" * by_outcome


def covariance(
    survey: Survey, effect: str, time: Any = None
) -> tuple[tuple[SdParameter, ...], Correlation | None]:
    """An effect's SD for each outcome, and their correlation if there are several."""
    labels = survey.outcome_labels
    sd_parameters = tuple(
        SdParameter(Name.of(f"{effect}_sd", time=time, outcome=label), k)
        for k, label in enumerate(labels)
    )
    names = tuple(
        Name.of(f"{effect}_correlation", time=time, pair=f"{a}, {b}")
        for a, b in combinations(labels, 2)
    )
    return sd_parameters, Correlation(sd_parameters, names) if names else None


def covariance_names(survey: Survey, effect: str, time: Any = None) -> dict[str, Names]:
    """The same, as the plain form's vector of SDs and matrix of correlations."""
    labels = survey.outcome_labels
    return {
        f"{effect}_sd": [each.name for each in covariance(survey, effect, time)[0]],
        f"{effect}_correlation": [
            [Name.of(f"{effect}_correlation", time=time, pair=f"{a}, {b}") for b in labels]
            for a in labels
        ],
    }
