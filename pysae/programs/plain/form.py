"""A composed model as a short Stan program that reads like its equations."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, ClassVar

import numpy as np
from scipy.linalg import solve_triangular

from pysae.arrays import Floats
from pysae.effects.base import Effect
from pysae.effects.plain import PlainContext, PlainPart, elements
from pysae.latent.model import LatentModel
from pysae.priors.parameters import Kind, Name
from pysae.priors.standardised import DEFAULT_COEFFICIENT_SD, SdPrior
from pysae.programs.base import Output, PlainData, by_variable, row_data
from pysae.programs.plain.priors import coefficient_statements, element, variance_statements
from pysae.programs.stan_source import BUNDLED, Templates
from pysae.sampling.base import SamplingModel

SKELETON = "plain/model.stan.jinja"


class PlainForm:
    """The effects are parameters, on the standardised scale of the integrated program."""

    # Stan's own, of 2, would start thousands of standardised effects absurdly far out.
    init_radius = 0.5
    record: ClassVar[Mapping[str, str]] = {"form": "plain"}

    def __init__(
        self,
        latent: LatentModel,
        effects: Sequence[Effect],
        sampling: SamplingModel,
        outputs: Sequence[Output],
    ) -> None:
        self._outputs = outputs
        self.latent, model, scaled = latent, latent.model, latent.scaled
        self.model, self.scaled, self.survey = model, scaled, model.survey
        self._context = context = PlainContext(
            model, scaled.fixed, scaled.centre, scaled.scale, *self._precisions()
        )
        self.parts = [part for effect in effects for part in effect.plain(context)]
        self.parts.append(sampling.plain(context))
        self._priors = [model.priors.of(name) for name in model.design.names]
        sds = [each.name for each in model.free_sds]
        self._sd_priors = dict(zip(sds, latent.sd_priors, strict=True))
        first = np.unique(model.outcome, return_index=True)[1]
        self._scales = dict(zip(self.survey.outcome_labels, scaled.scale[first], strict=True))

    def _precisions(self) -> tuple[Floats, Floats]:
        """From the scatter about least squares, within areas and between them."""
        scaled, seen = self.scaled, self.survey.sampled
        x, y, area = scaled.fixed[seen], scaled.direct[seen], self.survey.keys.codes("area")[seen]
        residual, noise = y - x @ (x.T @ y) / len(y), scaled.sampling_variance[seen]
        counts = np.bincount(area)[area]
        means = np.bincount(area, residual)[area] / counts
        spare, typical = np.sum(1 - 1 / counts), np.median(noise)
        inside = np.sum((residual - means) ** 2) / spare - typical if spare else 0.0
        # A variance too small to detect may still be there, and caps what a precise row tells.
        inside = max(inside, typical * np.sqrt(2 / len(y))) * bool(self.model.row_effect)
        outside = max(np.mean(counts * means**2) - typical, inside)
        found = np.zeros((2, len(seen)))
        found[:, seen] = 1 / (noise + np.array([[inside], [outside]]))
        return found[0], found[1]

    def source(self, standalone: bool = True) -> str:
        """A ``standalone`` program also gives ``log_lik`` and ``estimate``."""
        return BUNDLED.source(SKELETON, partial(self.structure, standalone=standalone)).text

    def structure(self, templates: Templates, standalone: bool = True) -> dict[str, Any]:
        """What the skeleton, or a user's template, is rendered with."""
        shape = {"keys": list(self.survey.keys.columns), "standalone": standalone}
        parts: list[dict[str, str]] = []
        for part in self.parts:
            by_row = {
                name: next((each[name] for each in parts if name in each), None)
                for name in ("row_variance", "row_covariance")
            }

            def prior(variable: str, subject: str | None = None, part: PlainPart = part) -> str:
                return "\n".join(self._statements(part, variable, subject))

            settings = {**shape, **by_row, **part.settings, "prior": prior}
            parts.append(templates.sections(f"plain/{part.template}.jinja", settings))
        return shape | {
            "parts": parts,
            "has_working_values": bool(
                self.survey.counts or self.model.sparse or self.model.degrees_of_freedom
            ),
            "coefficient_priors": coefficient_statements(self._priors),
            "n_default": self._priors.count(None) * any(self._priors),
        }

    def data(self) -> PlainData:
        scaled, n_fixed = self.scaled, len(self._priors)
        to_user = solve_triangular(scaled.fixed_directions, np.eye(n_fixed))
        unset = self.latent.prior_rows[[not each for each in self._priors]]
        data = row_data(self.survey.keys, self.survey.sampled, scaled.fixed) | {
            "to_coefficient": np.column_stack([to_user, scaled.to_user[:n_fixed, -1]]),
            "default_directions": unset[:, :n_fixed] * DEFAULT_COEFFICIENT_SD,
        }
        for part in self.parts:
            data |= part.data
        data |= self._working_values() | self._for_papers()
        scale = scaled.scale if "outcome" in self.survey.keys.columns else scaled.scale[0]
        return PlainData(data, scaled.centre, scale)

    def _working_values(self) -> dict[str, Floats]:
        """As in iteratively reweighted least squares; 0 in a row with no sample."""
        seen, centre, scale = self.survey.sampled, self.scaled.centre, self.scaled.scale
        rough = self.survey.direct[seen]
        score, information = self.latent.likelihood.score_and_information(rough)
        # A censored count may say next to nothing there.
        information = information.clip(1e-3 / self.latent.likelihood.rough_variance)
        found = np.zeros((2, len(seen)))
        found[:, seen] = rough + score / information - centre[seen], information
        return {"working_value": found[0] / scale, "information": found[1] * scale**2}

    def _for_papers(self) -> dict[str, Any]:
        """The hand-written programs take their priors, and a spline's basis, as data."""
        data: dict[str, Any] = {"has_flat_prior": int(self.model.priors.is_paper)}
        for part in self.parts:
            for variable, names in part.variables.items():
                found = dict(elements(names))
                if self.model.priors.kind(next(iter(found.values()))) is Kind.SD:
                    priors = [
                        self._sd_prior(part, variable, name).for_papers() for name in found.values()
                    ]
                    data[f"{variable}_prior"] = np.reshape(
                        priors, (*(k + 1 for k in max(found)), 2)
                    )
        # Its columns come first among the penalised ones, and are standardised as they are.
        spline = next((each for each in self.model.shared if each.spline), None)
        n_knots = len(spline.names) if spline else 0
        prior = self._sd_priors[spline.sd_parameter.name].for_papers() if spline else (0, 1)
        basis = self.scaled.penalised[:, :n_knots]
        axes, information = self._context.axes(basis, self._context.between)
        data |= {"spline_axes": axes, "spline_information": information, "spline_sd_prior": prior}
        return data | {"n_knots": n_knots, "basis": basis}

    def _quantities(self) -> Iterator[tuple[str, tuple[int, ...], Name, float]]:
        """Each Stan variable's elements: their index, their name in pysae, and its unit."""
        for k, name in enumerate(self.model.design.names):
            yield "coefficient", (k,), name, 1
        for part in self.parts:
            for variable, names in part.variables.items():
                for index, name in elements(names):
                    yield variable, index, name, self._unit(part, variable, name)

    def _unit(self, part: PlainPart, variable: str, name: Name) -> float:
        if self.model.priors.kind(name) not in (Kind.SD, Kind.COEFFICIENT):
            return 1
        return float(self._scales[dict(name.labels).get("outcome")] / part.factors.get(variable, 1))

    def stan_data(self, standalone: bool = False) -> Mapping[str, Any]:
        return self.data().for_stan()

    def variables(self, by_row: Sequence[str]) -> list[str]:
        return list(dict.fromkeys([*by_row, *(variable for variable, *_ in self._quantities())]))

    def from_stan(
        self, variables: Mapping[str, Floats], by_row: Sequence[str]
    ) -> dict[str, Floats]:
        """Stan's draws as pysae's quantities, in the user's units."""
        rows = {name: self.scaled.scale * variables[name] for name in by_row}
        rows["theta"] += self.scaled.centre
        named = {
            name: unit * np.moveaxis(variables[variable], (0, 1), (-2, -1))[index]
            for variable, index, name, unit in self._quantities()
        }
        return rows | by_variable(self._outputs, named)

    def sampled_outputs(self) -> Sequence[Output]:
        return self._outputs

    def labels(self) -> list[tuple[str, str]]:
        """Each Stan quantity, and what it is in pysae's terms."""
        link, rows = self.survey.transform, enumerate(self.survey.keys.names(), 1)
        return [(f"estimate[{n}]", link.around(f"theta[{row}]")) for n, row in rows] + [
            (element(variable, index), str(name) if unit == 1 else f"{name} / {unit:.8g}")
            for variable, index, name, unit in self._quantities()
        ]

    def _sd_prior(self, part: PlainPart, variable: str, name: Name) -> SdPrior:
        return replace(self._sd_priors[name], unit=self._unit(part, variable, name))

    def _statements(self, part: PlainPart, variable: str, subject: str | None) -> list[str]:
        sd_prior = partial(self._sd_prior, part, variable)
        return variance_statements(
            self.model, subject or variable, part.variables[variable], sd_prior
        )
