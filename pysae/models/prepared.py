"""What a model hands to an engine, and how to read the draws that come back."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from pysae.models.mixed import parameter_name
from pysae.tables.survey import Survey


@dataclass(frozen=True)
class Output:
    """A reported quantity: the given ``positions`` of a Stan vector, along one dimension or none.

    ``is_parameter`` puts it in the table of parameters.
    """

    name: str
    variable: str
    positions: Sequence[int]
    dimension: str | None = None
    labels: Sequence[Any] = ()
    is_parameter: bool = True

    def element_names(self) -> list[str]:
        return [parameter_name(self.name, label) for label in self.labels] or [self.name]


@dataclass(frozen=True)
class Prepared:
    """A complete Stan program and its data. Its ``theta`` follows the survey's sorted rows."""

    survey: Survey
    program: str
    data: Mapping[str, Any]
    outputs: Sequence[Output]
    knots: Mapping[str, list[float]] = field(default_factory=dict)
    priors: Mapping[str, str] = field(default_factory=dict)
    notes: Sequence[str] = ()

    @property
    def variables(self) -> list[str]:
        return list(dict.fromkeys(["theta", *(output.variable for output in self.outputs)]))
