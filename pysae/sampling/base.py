"""What every sampling model gives."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass

from pysae.effects.mixed_model import MixedModel
from pysae.effects.plain import PlainContext, PlainPart
from pysae.likelihoods.base import Likelihood
from pysae.priors.parameters import Parameter
from pysae.tables.reading import Table
from pysae.tables.survey import Survey
from pysae.tables.transforms import Transform


@dataclass(frozen=True)
class SurveyErrors:
    """The ``column`` that a survey's errors, or its effective sizes, come from.

    They are smoothed if, on the model's scale, they cannot follow a row's own estimate.
    """

    column: str
    is_smoothed: bool
    is_transformed: bool = False


class SamplingModel(ABC):
    """The distribution of the ``response`` given theta, which is linear on the ``link`` scale."""

    response: str
    link: Transform

    @abstractmethod
    def columns(self) -> list[str]:
        """The response, and those of its errors: all are blank in a row to predict."""

    def denominator(self) -> str | None:
        """The column that the response is counted among."""
        return None

    def survey_errors(self) -> SurveyErrors | None:
        """None for counts, whose errors are not estimated."""
        return None

    @abstractmethod
    def parameters(self) -> list[Parameter]: ...

    @abstractmethod
    def words(self) -> str: ...

    @abstractmethod
    def equation(self, row: str) -> str:
        """Of the response, given theta, with ``row`` after each."""

    @abstractmethod
    def read(self, table: Table, key_columns: Mapping[str, str]) -> Survey: ...

    @abstractmethod
    def added_to(self, model: MixedModel) -> MixedModel:
        """The model with any correlation between the sampling errors."""

    @abstractmethod
    def plain(self, context: PlainContext) -> PlainPart:
        """Its likelihood in the plain form, and how theta follows from the linear predictor."""

    @abstractmethod
    def likelihood(self, survey: Survey) -> Likelihood: ...
