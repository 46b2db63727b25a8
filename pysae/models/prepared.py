"""What a model hands to an engine, and how to read the draws that come back."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from pysae.models.names import Name
from pysae.tables.survey import Survey


@dataclass(frozen=True)
class Output:
    """A reported quantity, at ``position`` (from 0) of a Stan vector.

    ``is_parameter`` puts it in the table of parameters; the others are effects of single areas.
    """

    name: Name
    variable: str
    position: int
    is_parameter: bool = True


def consecutive(variable: str, names: Sequence[Name], is_parameter: bool = True) -> list[Output]:
    return [Output(name, variable, k, is_parameter) for k, name in enumerate(names)]


class Prepared(ABC):
    """A model that has been checked against its data.

    The Stan vectors named in ``row_variables`` follow the survey's sorted rows.
    """

    survey: Survey
    notes: Sequence[str] = ()
    row_variables: Sequence[str] = ("theta",)

    @abstractmethod
    def program(self, standalone: bool = False) -> str:
        """Stan source. A ``standalone`` program builds its own splines, their sizes written in."""

    @abstractmethod
    def data(self, standalone: bool = False) -> Mapping[str, Any]: ...

    @abstractmethod
    def outputs(self) -> Sequence[Output]: ...

    def knots(self) -> dict[str, list[float]]:
        return {}

    @abstractmethod
    def sd_priors(self) -> dict[str, str]:
        """Each SD's prior as a user would set it, with the data-scaled defaults worked out."""

    def variables(self) -> list[str]:
        in_outputs = (output.variable for output in self.outputs())
        return list(dict.fromkeys([*self.row_variables, *in_outputs]))

    def row_names(self, variable: str = "theta") -> list[str]:
        return [f"{variable}[{row}]" for row in self.survey.keys.names()]
