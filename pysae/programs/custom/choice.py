"""The arguments ``program`` and ``program_data``, from a request to a program."""

import re
import traceback
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

import numpy as np

from pysae.errors import InputError, listing, require_path, require_table, suggestion
from pysae.priors.settings import Priors
from pysae.programs.base import Program
from pysae.programs.custom.custom_program import CustomProgram
from pysae.programs.latent.latent_program import require_latent
from pysae.programs.stan_source import BUNDLED, Source, Templates
from pysae.tables.cells import numbers

PLAIN = "plain"
PAPERS = {
    "spm": "Longitudinal.spm, with at most one spline",
    "sprwm": "Longitudinal.sprwm, with at most one spline",
    "gnk": "Longitudinal.gnk, with no spline",
    "fay": "Multivariate, with no time and no spline",
    "mean-variance": "MeanVariance, with a time",
    "poverty": "ErrorsInVariables",
}


@dataclass(frozen=True)
class ProgramChoice:
    """``program`` is a name, or a file."""

    program: str | Path
    data: Mapping[str, Any]

    @classmethod
    def of(cls, program: object, data: Any, folder: Path = Path()) -> Self | None:
        is_named = isinstance(program, str) and program in (PLAIN, *PAPERS)
        if data is not None:
            require_table("program_data", data)
            if program is None or is_named:
                raise InputError(
                    "program_data goes with a program file of your own. Add one, or drop it."
                )
        if program is None or is_named:
            return cls(str(program), {}) if is_named else None
        path = folder / require_path("program", program)
        if not path.name.endswith((".stan", ".stan.jinja")):
            raise InputError(
                "program must be a .stan or .stan.jinja file, or "
                f"{listing([PLAIN, *PAPERS], 9, 'or')}, not "
                f"{str(program)!r}.{suggestion(program, [PLAIN, *PAPERS])}"
            )
        if not path.is_file():
            raise InputError(f"There is no program {path}. Check the path.")
        return cls(path, data or {})

    def applied_to(self, own: Program, priors: Priors, paper_program: str | None) -> Program:
        """In place of the model's ``own`` program, which prepares the data."""
        if self.program == PLAIN:
            return require_latent(own).in_plain_form()
        if isinstance(self.program, Path):
            return CustomProgram(
                own, self.program.name, self._read(self.program, own), self._added(own)
            )
        if self.program != paper_program:
            other = f'"{paper_program}"' if paper_program else '"plain", or a file of your own'
            raise InputError(
                f'The program "{self.program}" is {PAPERS[self.program]}, and its other options at '
                f"their defaults. For this model, use {other}."
            )
        if changed := [name for name in priors if name != "base"]:
            raise InputError(
                f'The program "{self.program}" takes the "default" or "paper" priors alone, not '
                f"yours for {listing(changed)}. Drop those, or edit a copy of the program."
            )
        return CustomProgram(
            own, self.program, BUNDLED.hand_written(f"papers/{self.program}.stan"), {}
        )

    def _read(self, path: Path, own: Program) -> Source:
        templates = Templates(path.parent)
        try:
            if path.suffix == ".stan":
                return templates.hand_written(path.name)
            return templates.source(path.name, own.template_structure)
        except InputError:
            raise
        except Exception as error:  # A template can raise anything, and it is the user's to mend.
            names = {str(each) for each in templates.files}
            frames = [f for f in traceback.extract_tb(error.__traceback__) if f.filename in names]
            where = f"{frames[-1].filename}, line {frames[-1].lineno}" if frames else path
            raise InputError(
                f"{where}: the template failed: {str(error).splitlines()[0]}"
            ) from error

    def _added(self, own: Program) -> dict[str, Any]:
        prepared = own.plain_data().for_stan()
        if bad := [k for k in self.data if not re.fullmatch(r"[A-Za-z]\w*", str(k), re.ASCII)]:
            raise InputError(
                f"The keys of program_data must be Stan names, unlike {listing(map(repr, bad))}."
            )
        if taken := [name for name in self.data if name in prepared]:
            raise InputError(
                f"The model already gives the program {listing(taken)}. Use another name in "
                "program_data."
            )
        return {name: _values(name, value, own) for name, value in self.data.items()}


def _values(name: str, value: Any, own: Program) -> Any:
    """Text names a column, which goes by the program's rows."""
    survey = own.survey
    if isinstance(value, str):
        survey.table.require([value])
        values = numbers(survey.table.frame[value], survey.keys.where)
        if (blank := np.isnan(values) & own.estimated).any():
            raise InputError(
                f"{value} is blank for {survey.keys.where(blank)}, so it cannot be the program's "
                f"{name}. Fill it in."
            )
        values = values[own.estimated]
        is_whole = np.all((values % 1 == 0) & (np.abs(values) < 2**31))
        return (values.astype(int) if is_whole else values).tolist()
    try:
        array = np.asarray(value)
    except ValueError:
        array = np.array(None)
    if array.dtype.kind not in "biuf" or not np.isfinite(array).all():
        raise InputError(
            f"{name} in program_data must be finite numbers in a rectangular array, or a column's "
            "name."
        )
    by_row = len(survey.direct), survey.sampled.sum(), len(survey.keys.levels("area"))
    if array.ndim and len(array) in by_row and (np.diff(survey.input_order) < 0).any():
        raise InputError(
            f"{name} in program_data seems to have a value for each row or area, but the program's "
            "rows are sorted by their keys, unlike the table's. Give a column's name, or sort the "
            "table."
        )
    return (array.astype(int) if array.dtype.kind == "b" else array).tolist()
