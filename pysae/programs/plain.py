"""A composed model as a short Stan program that reads like its equations."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np

from pysae.effects.area import FIXED_VARIANCES
from pysae.effects.base import Effect
from pysae.effects.plain import PlainPart
from pysae.errors import InputError, listing
from pysae.priors.parameters import Kind, Name, Prior
from pysae.priors.standardised import DEFAULT_COEFFICIENT_SD, SdPrior
from pysae.programs import stan_source
from pysae.programs.integrated import stan_data
from pysae.programs.integrated.program import SEVERAL_OUTCOMES, IntegratedProgram
from pysae.sampling.normal import CORRELATED_ERRORS

_UNSUPPORTED = frozenset({SEVERAL_OUTCOMES, CORRELATED_ERRORS, FIXED_VARIANCES})


class PlainForm:
    """The effects are parameters, on the standardised scale of the integrated program."""

    def __init__(self, program: IntegratedProgram, effects: Sequence[Effect]) -> None:
        if lacking := sorted(program.features & _UNSUPPORTED):
            raise InputError(
                f"The plain form does not support {listing(lacking, joint='or')}. Use the "
                "integrated form."
            )
        self.model, self.scaled, self.survey = program.model, program.scaled, program.survey
        self.parts = [part for effect in effects for part in effect.plain(self.model)]
        self._scale = float(self.scaled.scale[0])

    def source(self) -> str:
        parts = [
            stan_source.sections(
                f"stan/plain/{part.template}.jinja",
                {**part.settings, "prior": partial(self._prior, part)},
            )
            for part in self.parts
        ]
        shape = {
            "has_time": "time" in self.survey.keys.columns,
            "priors": self._coefficient_priors(),
        }
        return stan_source.rendered("stan/plain/model.stan.jinja", {"parts": parts, **shape})

    def data(self) -> dict[str, Any]:
        scaled, keys, sampled = self.scaled, self.survey.keys, self.survey.sampled
        n_fixed = scaled.fixed.shape[1]
        data: dict[str, Any] = {
            "n_rows": len(sampled),
            "n_observed": int(sampled.sum()),
            "observed": np.flatnonzero(sampled) + 1,
            "direct": scaled.direct[sampled],
            "direct_se": np.sqrt(scaled.sampling_variance[sampled]),
            "n_coefficients": n_fixed,
            "design": scaled.fixed,
            "centre": scaled.centre,
            "scale": self._scale,
        }
        for role in keys.columns:
            data |= {f"n_{role}s": len(keys.levels(role)), role: keys.codes(role) + 1}
        return data | {name: value for part in self.parts for name, value in part.data.items()}

    def labels(self) -> list[tuple[str, str]]:
        """Each Stan quantity, and what it is in pysae's terms."""
        link, found = self.survey.transform, []
        for n, row in enumerate(self.survey.keys.names(), 1):
            found.append((f"estimate[{n}]", link.around(f"theta[{row}]")))
        for part in self.parts:
            for variable, names in part.variables.items():
                for n, name in enumerate(names, 1):
                    is_sd = self.model.priors.kind(name) is Kind.SD
                    quantity = f"{name} / {self._unit(part, variable):.8g}" if is_sd else str(name)
                    found.append((f"{variable}[{n}]" if _is_by_time(names) else variable, quantity))
        return found

    def _unit(self, part: PlainPart, variable: str) -> float:
        return self._scale / part.factors.get(variable, 1)

    def _prior(self, part: PlainPart, variable: str, subject: str | None = None) -> str:
        """Its ``~`` lines: one for all its elements, unless their priors differ."""
        names = part.variables[variable]
        if self.model.priors.kind(names[0]) is not Kind.SD:
            a, b, *_ = self.model.priors.arguments(names[0]) * 2
            return f"{subject or variable} ~ beta({a:.8g}, {b:.8g});"
        priors, unit = [self._sd_prior(name) for name in names], self._unit(part, variable)
        # A density of the program's own takes one value at a time.
        if not _is_by_time(names) or (
            len(set(priors)) == 1 and "inv_gamma" not in priors[0].family
        ):
            return _sd_statement(variable, priors[0], unit)
        return "\n".join(
            _sd_statement(f"{variable}[{n}]", each, unit) for n, each in enumerate(priors, 1)
        )

    def _sd_prior(self, name: Name) -> Prior:
        names = [each.name for each in self.model.free_sds]
        return stan_data.sd_priors(self.model, self.scaled)[names.index(name)].prior

    def _coefficient_priors(self) -> list[str]:
        priors = {self.model.priors.of(name) for name in self.model.design.names}
        if priors == {None}:
            return [f"beta ~ normal(0, {DEFAULT_COEFFICIENT_SD:g});"]
        if priors != {Prior("flat")}:
            raise InputError(
                "The plain form's coefficients are those of orthogonal columns, so it takes no "
                "prior of yours for them. Drop those priors, and edit the exported program."
            )
        return ["// beta has a flat prior."]


def _is_by_time(names: Sequence[Name]) -> bool:
    return "time" in dict(names[0].labels)


def _sd_statement(sd: str, prior: Prior, unit: float) -> str:
    family, a, b = SdPrior(prior, unit, 1).coded()
    return [
        f"{sd} ~ normal(0, {a:.8g});",
        f"{sd} ~ student_t({a:.8g}, 0, {b:.8g});",
        f"{sd} ~ exponential({a:.8g});",
        f"{sd} ~ sqrt_inv_gamma({a:.8g}, {b:.8g});",
        f"target += log({sd});  // flat on the variance" if a else f"// {sd} has a flat prior.",
    ][family - 1]
