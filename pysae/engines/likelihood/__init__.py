"""REML and ML, which need no sampler."""

from pysae.engines.likelihood.eblup import Eblup
from pysae.engines.likelihood.estimation import estimate
from pysae.engines.likelihood.unit_level import estimate_from_records
from pysae.engines.progress import for_rows, waiting
from pysae.models.unit_level.unit_level_program import UnitLevelProgram
from pysae.programs.base import Program


def empirical_bayes(program: Program, method: str, seed: int, progress: bool | None) -> Eblup:
    if isinstance(program, UnitLevelProgram):
        return estimate_from_records(program, method, seed, progress)
    with waiting("Maximising the likelihood", for_rows(len(program.survey.direct), progress)):
        return estimate(program, method)
