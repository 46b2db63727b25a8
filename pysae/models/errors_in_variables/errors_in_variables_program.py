"""The errors-in-variables model as a Stan program for its measures."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.linalg import orth

from pysae.arrays import Floats, Mask
from pysae.errors import InputError
from pysae.formula.design import Design
from pysae.linalg.equations import Covariances, MixedModelEquations, Regression
from pysae.linalg.mode import Mode
from pysae.linalg.quadrature import even_rule, hermite_rule
from pysae.linalg.rounding import rounded, significant_digits
from pysae.models.errors_in_variables.coordinates import Coordinates
from pysae.models.errors_in_variables.evidence import Evidence, informed
from pysae.models.errors_in_variables.links import Link, latent_draws, links, log_integral, moments
from pysae.models.errors_in_variables.plain_data import measures_data
from pysae.priors.settings import Priors
from pysae.priors.standardised import sd_prior_data
from pysae.programs import stan_source
from pysae.programs.base import Draw, Marginal, Output, PlainData, Program, consecutive, row_data
from pysae.sampling.observations import Observations
from pysae.tables.survey import Survey
from pysae.tables.transforms import Transform

N_NODES, N_FINE_NODES = 5, 13
_MOST_QUADRATURE_ERROR = 0.1


@dataclass(frozen=True)
class Layout:
    """All that the program's text takes from a measure. ``n`` counts from 1."""

    n: int
    is_anchor: bool
    is_curved: bool
    is_censored: bool
    variance: str
    log_determinant: str


def _layout(n: int, evidence: Evidence) -> Layout:
    measure, is_known = evidence.measure, evidence.measure.variance == "known"
    parts = [f"shape_{n}" if is_known else f"square(sd[sd_index_{n}]) * shape_{n}"]
    if measure.plus_constant:
        parts.append(f"square(sd[sd_index_{n}{'' if is_known else ' + 1'}])")
    log_determinant = f"dot_product(observed_{n}, log(variance_{n}))"
    if not measure.plus_constant:
        # Up to a constant, which saves a logarithm for every area.
        log_determinant = "0" if is_known else f"2 * sum(observed_{n}) * log(sd[sd_index_{n}])"
    flags = measure.anchor, evidence.is_curved, bool(evidence.censored.any())
    return Layout(n, *flags, " + ".join(parts), log_determinant)


def _rule(prefix: str, n_nodes: int) -> dict[str, Any]:
    nodes, log_weights = hermite_rule(n_nodes).T
    return {
        f"n_{prefix}nodes": n_nodes,
        f"{prefix}powers": nodes ** np.arange(5)[:, None],
        f"{prefix}weights": np.exp(log_weights),
    }


class ErrorsInVariablesProgram(Program):
    """Everything but ``survey`` and ``population`` is for the ``estimated`` rows alone."""

    title = "the errors-in-variables model"
    rounded_variables = ("theta",)

    def __init__(
        self,
        survey: Survey,
        estimated: Mask,
        population: Floats | None,
        latent: Design,
        evidence: Sequence[Evidence],
        priors: Priors,
        notes: Sequence[str],
    ) -> None:
        self.survey, self.population, self.notes = survey, population, notes
        self._estimated, self.design, self.evidence = estimated, latent, evidence
        self.offset = (
            np.zeros(estimated.sum()) if population is None else np.log(population[estimated])
        )
        self.is_log = next(e for e in evidence if e.measure.anchor).measure.scale == "log"
        self._require_identified()
        self.coordinates = Coordinates(
            latent, self.offset, evidence, priors, informed(evidence, survey.take(estimated))
        )

    def _require_identified(self) -> None:
        anchored = np.any([each.observed for each in self.evidence if each.measure.anchor], axis=0)
        for each in self.evidence:
            if not each.measure.anchor and not (each.observed & anchored).any():
                raise InputError(
                    f"The measure {each.name} shares no area with the anchor, so its bias cannot "
                    "be told from those areas' own level. Drop it."
                )
        (only, *others) = self.evidence
        if not others and (only.measure.variance == "constant" or only.measure.plus_constant):
            raise InputError(
                f"With {only.name} alone, a constant variance cannot be told from the areas' own. "
                "Add a measure, or give the variance."
            )

    @property
    def estimated(self) -> Mask:
        return self._estimated

    def row_constants(self) -> dict[str, Floats]:
        return {} if self.population is None else {"population": self.population}

    def rough_start(self) -> Floats:
        return self.coordinates.rough_start()

    def source(self, standalone: bool = False) -> str:
        measures = [_layout(n, each) for n, each in enumerate(self.evidence, 1)]
        switches = {"measures": measures, "is_log": self.is_log}
        return stan_source.rendered("errors_in_variables.stan.jinja", switches)

    def data(self, standalone: bool = False) -> Mapping[str, Any]:
        coordinates, n_free = self.coordinates, len(self.rough_start())
        hard = np.flatnonzero(np.any([each.censored for each in self.evidence], axis=0))
        start, preconditioner = (self.mode or Mode.standard(n_free))[:2]
        data: dict[str, Any] = {
            "n_areas": len(self.offset),
            "n_coefficients": len(coordinates.names),
            "n_sds": len(coordinates.sds),
            "n_latent": coordinates.latent_design.shape[1],
            "latent_offset": rounded(coordinates.latent_offset),
            "latent_design": rounded(coordinates.latent_design),
            "latent_index": np.arange(coordinates.latent_design.shape[1]) + 1,
            **_rule("", N_NODES),
            "n_hard": len(hard),
            "hard": hard + 1,
            **_rule("fine_", N_FINE_NODES),
            "coefficient_prior": coordinates.prior_rows(),
            **sd_prior_data(list(coordinates.sds.values())),
            "start": start,
            "preconditioner": preconditioner,
            "centre": coordinates.centre,
            "scale": coordinates.scale,
            "coefficient_to_user": coordinates.to_user,
            "sd_to_user": [each.unit for each in coordinates.sds.values()],
        }
        for n, (evidence, scaled) in enumerate(
            zip(self.evidence, coordinates.measures, strict=True), 1
        ):
            n_bias = scaled.bias_design.shape[1]
            own = {
                "value": rounded(scaled.value),
                "observed": evidence.observed.astype(float),
                "censored": evidence.censored.astype(float),
                "n_bias": n_bias,
                "bias_design": rounded(scaled.bias_design),
                "bias_index": scaled.first_coefficient + np.arange(n_bias) + 1,
                "link_index": scaled.first_coefficient + n_bias + 1,
                "shape": significant_digits(scaled.shape),
                "sd_index": scaled.first_sd + 1,
            }
            data |= {f"{name}_{n}": value for name, value in own.items()}
        return data

    def plain_data(self) -> PlainData:
        coordinates, areas = self.coordinates, self.survey.take(self.estimated)
        values = row_data(areas.keys, areas.sampled, coordinates.latent_design)
        values |= measures_data(self.evidence, coordinates)
        return PlainData(
            values, np.full(len(self.offset), coordinates.centre), coordinates.scale, self.is_log
        )

    def sd_priors(self) -> dict[str, str]:
        return {str(name): str(each.prior) for name, each in self.coordinates.sds.items()}

    def _links(self, draw: Draw) -> tuple[list[Link], Floats]:
        mu = draw.rows["theta"][self.estimated]
        return links(self.design, self.offset, self.evidence, draw.values), np.log(
            mu
        ) if self.is_log else mu

    def _anchors_first(self) -> list[int]:
        return sorted(range(len(self.evidence)), key=lambda k: not self.evidence[k].measure.anchor)

    def observations(self, draw: Draw) -> list[Observations]:
        parts, mu = self._links(draw)
        precisions = np.array([each.score_and_precision(mu)[1] for each in parts])
        shares, rows, found = (
            precisions / precisions.sum(axis=0),
            np.flatnonzero(self.estimated),
            [],
        )
        for k in self._anchors_first():
            evidence, link = self.evidence[k], parts[k + 1]
            seen = evidence.present
            found.append(
                Observations(
                    rows[seen],
                    link.value[seen],
                    link.mean(mu)[seen],
                    link.sd[seen],
                    Transform("log" if evidence.measure.scale == "log" else "none"),
                    evidence.name,
                    evidence.censored[seen],
                    shares[k + 1, seen],
                )
            )
        return found

    def leave_out(self, draw: Draw, by: str) -> Floats:
        parts, mu = self._links(draw)
        whole = log_integral(parts, mu)
        rescaling = [
            -each.value * each.observed * (each.measure.scale == "log") for each in self.evidence
        ]
        if by == "area":
            present = np.any([each.present for each in self.evidence], axis=0)
            return np.asarray((whole + sum(rescaling))[present])
        densities = []
        for k in self._anchors_first():
            others = log_integral([*parts[: k + 1], *parts[k + 2 :]], mu)
            densities.append((whole - others + rescaling[k])[self.evidence[k].present])
        return np.concatenate(densities)

    def held_out(self, draw: Draw) -> list[Observations]:
        """Normal, with the mean and variance that the area's other measures give."""
        (parts, mu), found = self._links(draw), []
        for k, given in zip(self._anchors_first(), self.observations(draw), strict=True):
            link, seen = parts[k + 1], self.evidence[k].present
            mean, variance = moments(link, [*parts[: k + 1], *parts[k + 2 :]], mu)
            found.append(replace(given, mean=mean[seen], sd=np.sqrt(variance + link.sd**2)[seen]))
        return found

    def marginals(
        self, draw: Draw, nearby: Sequence[Draw], residuals: Sequence[Floats]
    ) -> list[Marginal]:
        """Each measure, as a regression on what the others predict for it."""
        found = []
        held_out, given = self.held_out(draw), self.observations(draw)
        for k, own, noise, z in zip(self._anchors_first(), held_out, given, residuals, strict=True):
            evidence, n = self.evidence[k], len(z)
            design = self.design if evidence.measure.anchor else evidence.bias
            powers = np.vander(own.mean - own.mean.mean(), 2 + evidence.is_curved)
            # The anchor has no slope of its own, so its prediction is no regressor.
            columns = np.column_stack(
                [design.fixed[evidence.present], powers[:, : -1 * (not evidence.measure.anchor)]]
            )
            errors, total = (each.sd[:, None, None] ** 2 for each in (noise, own))
            data = Regression(
                np.ones((n, 1)),
                (z * own.sd)[:, None, None],
                orth(columns / np.linalg.norm(columns, axis=0))[:, None],
            )
            equations = MixedModelEquations(
                data, Covariances(total - errors, errors, np.empty((0, 0)))
            )
            is_known = evidence.measure.variance == "known" and not evidence.measure.plus_constant
            covariates = {**self.design.covariates, **evidence.bias.covariates}
            covariates = {name: x[evidence.present] for name, x in covariates.items()}
            estimated = [total - errors, *[errors] * (not is_known)]
            place = np.arange(n), np.zeros(n, dtype=np.intp)
            found.append(Marginal(equations, own.rows, place, covariates, estimated, evidence.name))
        return found

    def predict(self, draw: Draw, rng: np.random.Generator, n: int) -> Floats:
        """A new area's other measures tell of its own value, but not of the parameters."""
        is_new = np.isnan(draw.rows["theta"][self.estimated])
        parts = links(self.design, self.offset, self.evidence, draw.values)
        mu = latent_draws([each.take(is_new) for each in parts], rng, n)
        theta = np.tile(draw.rows["theta"], (n, 1))
        theta[:, np.flatnonzero(self.estimated)[is_new]] = np.exp(mu) if self.is_log else mu
        return theta

    def problems(self, draws: Iterable[Draw]) -> list[str]:
        """The program's few nodes suit a density with one near-normal mode; this tests for that."""
        is_hard = np.any([each.censored for each in self.evidence], axis=0)
        errors = []
        for draw in draws:
            parts, mu = self._links(draw)
            rules = hermite_rule(N_NODES), hermite_rule(N_FINE_NODES), even_rule(15, 121)
            few, more, exact = (log_integral(parts, mu, rule) for rule in rules)
            errors.append(np.sum(np.where(is_hard, more, few) - exact))
        # An error that is the same at every draw moves nothing.
        if np.std(errors) <= _MOST_QUADRATURE_ERROR:
            return []
        return [
            f"the latent values' integral is off by {np.std(errors):.2g} in log density, as when a "
            "quadratic link turns back or a censored measure is nearly exact (try the jags engine)"
        ]

    def outputs(self) -> Sequence[Output]:
        area_sd, *variances = consecutive("variance", list(self.coordinates.sds))
        coefficients = consecutive("coefficient", self.coordinates.names)
        return [*coefficients, Output(area_sd.name, "standard_deviation", 0), *variances]
