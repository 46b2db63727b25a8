"""A given Stan program, run on the data that a model prepares."""

import re
from collections.abc import Mapping, Sequence
from typing import Any, NoReturn

import numpy as np

from pysae.arrays import Floats, Mask
from pysae.errors import InputError, listing, suggestion
from pysae.priors.parameters import Name
from pysae.programs.base import Output, Program
from pysae.programs.latent.latent_program import LatentProgram
from pysae.programs.plain.form import PlainForm
from pysae.programs.stan_source import Source

_MOST_IN_TABLE = 100
_DATA_OF_PARTS = {
    "spatial effect": r"node(_\d)?|neighbour",
    "spatial AR(1) process": r"shock_node(_\d)?",
    "censored counts": r"most_cases|n_possible",
    "spline": r"(x|knots)_\d+",
    "(1|group) term": r"group_\d+",
}
_TYPES = r"int|real|complex|tuple|\w*vector|\w*matrix|\w*ordered|simplex|cholesky_factor_\w+"


def refuse_custom(what: str, name: str) -> NoReturn:
    raise InputError(
        f"{what} would rest on the model as pysae writes it, but this fit runs the program {name}."
    )


class CustomProgram(Program):
    """Nothing is known of its model, and its ``outputs`` are known only once it has run."""

    title = "a given Stan program"

    def __init__(self, own: Program, name: str, source: Source, added: Mapping[str, Any]) -> None:
        self.name, self.lines, self._added = name, source, added
        self.survey, self.design, self.cautions = own.survey, own.design, own.cautions
        self.graph = own.graph
        self._own, self._prepared, self._outputs = own, own.plain_data(), list[Output]()
        scale = listing(
            f"{each:.6g}" for each in dict.fromkeys(np.atleast_1d(self._prepared.scale))
        )
        note = (
            f"The model and its priors are those of the program {name}. Its parameters are in its "
            f"own units, where theta is divided by {scale}."
        )
        self.notes = [*own.notes, note]

    def _require_every_part(self) -> None:
        """The fit describes its model, so a part that the program cannot see would be a fiction."""
        declared, given = set(self._declared("data")), set(self._prepared.values)
        unseen = [
            words
            for words, pattern in _DATA_OF_PARTS.items()
            if (own := set(filter(re.compile(pattern).fullmatch, given))) and not own & declared
        ]
        if isinstance(self._own, LatentProgram) and self._own.model.degrees_of_freedom:
            unseen += ['tails="student_t"'] * (
                not re.search("student_t|chi_square", self.lines.code)
            )
        if unseen:
            raise InputError(
                f"{self.name} makes no use of the model's {listing(unseen)}. Take that out of the "
                "model, or export this model's program and edit that."
            )

    @property
    def estimated(self) -> Mask:
        return self._own.estimated

    def row_constants(self) -> dict[str, Floats]:
        return self._own.row_constants()

    def knots(self) -> dict[str, list[float]]:
        return self._own.knots()

    def record(self) -> dict[str, Any]:
        return {
            "program": {"name": self.name, "source": self.lines.text, "data": dict(self._added)}
        }

    def source(self, standalone: bool = False) -> str:
        return self.lines.text

    def data(self, standalone: bool = False) -> Mapping[str, Any]:
        return self._prepared.for_stan() | dict(self._added)

    def require_sound(self, compile_error: str | None) -> None:
        """All that can be known to be wrong before it runs."""
        if compile_error:
            raise InputError(self._located(compile_error))
        given = self.data()
        if lacking := [name for name in self._declared("data") if name not in given]:
            raise InputError(
                f"{self.name} declares the data {listing(lacking)}, which this model does not "
                f"prepare.{suggestion(lacking[0], given)} Add it with program_data, or use "
                f"{listing(sorted(given), len(given), 'or')}."
            )
        blocks = ("parameters", "transformed parameters", "generated quantities")
        if not any("theta" in self._declared(block) for block in blocks):
            raise InputError(
                f"{self.name} must declare vector[n_rows] theta, at the top level of "
                f"{listing(blocks, joint='or')}."
            )
        if self.name.endswith((".stan", ".jinja")):  # A paper's is matched to its model by name.
            self._require_every_part()

    def _located(self, error: str) -> str:
        """The compiler's message, with the user's file and line in place of the joined text's."""
        reason = " ".join(error.rpartition("---\n")[2].split())
        lines = self.lines.text.split("\n")
        if not (found := re.search(r"line (\d+)", error)) or int(found[1]) > len(lines):
            return f"{self.name} does not compile: {reason}"
        n = int(found[1])
        where = self.lines.origins[n - 1] or f"{self.name}, in a line that pysae wrote"
        return f"{where}: {reason}\n    {lines[n - 1].strip()}"

    def _declared(self, block: str) -> list[str]:
        """The variables at a block's top level, in a program that compiles."""
        code, depth, top = self.lines.code, 0, []
        for character in code:
            depth -= character == "}"
            top.append(character if depth < 2 and not (depth and character in "{}") else " ")
            if depth == 1 and character == "}":
                top.append(";")
            depth += character == "{"
        bodies = {
            " ".join(k.split()): v
            for k, v in re.findall(r"([a-z\s]+)\{(.*?)\}", "".join(top), re.DOTALL)
        }
        body, n_removed = bodies.get(block, ""), 1
        while n_removed:
            body, n_removed = re.subn(r"\[[^][]*\]|\([^()]*\)", " ", body)
        body = re.sub(r"\b(int|real|\w*vector|matrix)\s*<[^;]*?>", r"\1 ", body)
        lists = re.findall(rf"(?:^|;)\s*(?:array\s+)?(?:{_TYPES})\s+([^;]*)", body)
        return [word for each in lists for word in re.findall(r"(?:^|,)\s*(\w+)", each)]

    @property
    def init_radius(self) -> float:
        return PlainForm.init_radius

    def stan_record(self) -> dict[str, Any]:
        return dict(PlainForm.record)

    def stan_variables(self) -> list[str]:
        return []

    def sampled_outputs(self) -> Sequence[Output]:
        return self._outputs

    def outputs(self) -> Sequence[Output]:
        return self._outputs

    def from_stan(self, variables: Mapping[str, Floats]) -> dict[str, Floats]:
        """What is as long as the areas is no part of the table, and is kept only if sampled."""
        found = {"theta": self._prepared.to_model_scale(self._sized(variables, "theta", "n_rows"))}
        if "log_lik" in variables and self._prepared.values.keys() & {"direct", "cases"}:
            scale = np.broadcast_to(self._prepared.scale, self.survey.direct.shape)
            to_user = (self.survey.log_jacobian() - np.log(scale))[self.survey.sampled]
            found["log_lik"] = self._sized(variables, "log_lik", "n_observed") + to_user
        sampled, self._outputs = self._declared("parameters"), []
        most = min(
            max(self._prepared.values["n_areas"] - 1, self.design.fixed.shape[1]), _MOST_IN_TABLE
        )
        for name, draws in variables.items():
            flat = draws.reshape(*draws.shape[:2], int(np.prod(draws.shape[2:])))
            if name in ("theta", "log_lik") or (flat.shape[2] > most and name not in sampled):
                continue
            found[name] = flat
            # A constant, such as a correlation matrix's diagonal, has no R-hat to judge.
            varies = ~(np.ptp(flat, axis=(0, 1)) <= 1e-12 * np.abs(flat[0, 0]))
            for k, index in enumerate(np.ndindex(draws.shape[2:])):
                labels = tuple((f"{name}_index_{d + 1}", i + 1) for d, i in enumerate(index))
                self._outputs += [
                    Output(Name(name, labels), name, k, flat.shape[2] <= most)
                ] * bool(varies[k])
        return found

    def _sized(self, variables: Mapping[str, Floats], name: str, size: str) -> Floats:
        if (shape := variables[name].shape[2:]) != (n := self._prepared.values[size],):
            raise InputError(
                f"{name} in {self.name} must be a vector[{size}], of {n} values, but has "
                f"{' by '.join(map(str, shape)) or 1}."
            )
        return variables[name]

    def sd_priors(self) -> dict[str, str]:
        return {}

    def _refuse(self, *_: Any, **__: Any) -> NoReturn:
        refuse_custom("This", self.name)

    observations = leave_out = held_out = marginals = predict = _refuse
