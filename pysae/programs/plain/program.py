"""A Gaussian model that Stan samples in its plain form."""

import copy
from collections.abc import Mapping
from typing import Any

from pysae.arrays import Floats
from pysae.programs.base import Program
from pysae.programs.integrated.program import IntegratedProgram

PLAIN_FORM = "the plain form"


class PlainProgram(IntegratedProgram):
    """The checks and predictions are still those of the integrated algebra."""

    is_plain = True

    @classmethod
    def of(cls, own: Program) -> Program:
        form = own.plain_form()
        program = copy.copy(own) if own.is_plain else cls(form.model, form.sampling)
        program.cautions, program.features = own.cautions, own.features | {PLAIN_FORM}
        return program

    def source(self, standalone: bool = False) -> str:
        return self.plain_form().source(standalone)

    def data(self, standalone: bool = False) -> Mapping[str, Any]:
        return self.plain_data().for_stan()

    def variables(self, is_stan: bool = True) -> list[str]:
        return (
            [*self.row_variables, *self.plain_form().variables()]
            if is_stan
            else super().variables(False)
        )

    def from_stan(self, variables: Mapping[str, Floats]) -> dict[str, Floats]:
        theta = self.plain_data().to_model_scale(variables["theta"])
        return {"theta": theta, **self.by_variable(self.plain_form().named(variables))}
