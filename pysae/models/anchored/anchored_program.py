"""The anchored model, standardised, as its Stan program and the checks take it."""

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np
from scipy.linalg import block_diag, solve_triangular

from pysae.arrays import Floats
from pysae.effects.intervals import shortest_interval
from pysae.linalg.equations import ByArea, Covariances
from pysae.linalg.grid import Grid
from pysae.linalg.mode import Mode
from pysae.linalg.orthogonal import orthogonalise
from pysae.linalg.rounding import rounded, significant_digits
from pysae.linalg.simulation import theta_draws
from pysae.models.anchored.layout import SD_NAMES, Layout
from pysae.priors.parameters import Name, Prior
from pysae.priors.settings import Priors
from pysae.priors.standardised import SdPrior, coefficient_prior, half_normal, sd_prior_data
from pysae.programs import stan_source
from pysae.programs.base import Draw, DrawCounts, Output, PlainData, consecutive, row_data
from pysae.programs.gaussian import GaussianProgram, GaussianRows
from pysae.programs.integrated.stan_data import lag_data
from pysae.sampling.observations import Observations
from pysae.tables.survey import Survey

AUTOCORRELATIONS = (Name("gap_autocorrelation"), Name("sampling_autocorrelation"))
# The national gap's yearly drift, as a share of the level, and how firmly the prior holds it.
_TYPICAL_DRIFT, _DRIFT_SHAPE = 0.01, 3.0


class AnchoredProgram(GaussianProgram):
    """Arrays by area have a place for the survey at each time, then one for each anchor time.

    With ``every_time``, the truth has a place at the other times too, where it is predicted.
    """

    row_variables = ("theta", "survey_mean")
    rounded_variables = ("theta",)
    title = "the anchored model"

    def __init__(
        self, survey: Survey, layout: Layout, priors: Priors, every_time: bool = False
    ) -> None:
        self.survey, self.layout, self.priors, self.design = survey, layout, priors, layout.design
        self.grid = Grid(survey.keys.all_codes, "time")
        area, time = survey.keys.codes("area"), survey.keys.codes("time")
        self.n_times, self._anchor_times = (
            len(layout.times),
            np.unique(time[layout.anchored | every_time]),
        )
        self.time_of_place = np.concatenate([np.arange(self.n_times), self._anchor_times])
        self._interval = shortest_interval(survey)
        self.lags = np.round(np.abs(layout.times[:, None] - layout.times) / self._interval, 9)
        self.steps = layout.steps / np.sqrt(self._interval)
        seen = survey.direct[survey.sampled]
        self.centre, self.scale = float(seen.mean()), float(seen.std())

        self.rows = GaussianRows(survey, self.design, self.grid, np.full(len(time), self.scale))
        n, n_fixed = len(time), len(layout.names)
        both = np.vstack([layout.truth + layout.gap, layout.truth])
        fixed, self._triangle = orthogonalise(
            both, np.concatenate([survey.sampled, layout.anchored])
        )
        walk = self.steps[time]
        self.survey_design = np.hstack([fixed[:n], walk, walk])
        self.truth_design = np.hstack([fixed[n:], walk, 0 * walk])
        design = self._by_place(self.survey_design, self.truth_design)
        self.sampled = self._by_place(survey.sampled.astype(float), layout.anchored.astype(float))
        self.fixed, self.penalised = design[..., :n_fixed], design[..., n_fixed:]
        self.direct = (
            self._by_place(survey.direct - self.centre, layout.anchor - self.centre)[..., None]
            / self.scale
        )
        self.se = self._by_place(np.sqrt(survey.sampling_variance), layout.anchor_se) / self.scale

        inverse = solve_triangular(self._triangle, np.eye(n_fixed))
        self.to_user = block_diag(
            *(self.scale * each for each in (inverse, self.steps, self.steps)), np.zeros((0, 1))
        )
        self.to_user[0, -1] = self.centre
        self.sds = self._sd_priors()
        priors.require_elements(layout.names)
        set_priors = [priors.of(name) for name in layout.names]
        self.prior_rows = coefficient_prior(set_priors, self._triangle, self.to_user)
        if (adrift := np.bincount(area, layout.anchored)[area] == 0).any():
            where = survey.keys.without("time").where(adrift)
            self.notes = [
                f"There is no anchor for {where}; the survey and covariates set the level."
            ]

    def _by_place(self, of_survey: Floats, of_anchor: Floats) -> Floats:
        anchors = self.grid.by_area(of_anchor)[:, self._anchor_times]
        return np.asarray(np.concatenate([self.grid.by_area(of_survey), anchors], axis=1))

    def plain_data(self) -> PlainData:
        survey, layout, n_fixed = self.survey, self.layout, len(self.layout.names)
        values = row_data(survey.keys, survey.sampled, self.truth_design[:, :n_fixed]) | {
            "survey_design": self.survey_design[:, :n_fixed],
            "direct": (survey.direct[survey.sampled] - self.centre) / self.scale,
            "direct_se": np.sqrt(survey.sampling_variance[survey.sampled]) / self.scale,
            "n_anchored": int(layout.anchored.sum()),
            "anchored": np.flatnonzero(layout.anchored) + 1,
            "anchor": (layout.anchor[layout.anchored] - self.centre) / self.scale,
            "anchor_se": layout.anchor_se[layout.anchored] / self.scale,
        }
        return PlainData(values, np.full(len(survey.direct), self.centre), self.scale)

    def _sd_priors(self) -> dict[Name, SdPrior]:
        transform = self.survey.transform
        level = np.nanmean(np.abs(self.survey.as_published()[0]), keepdims=True)
        drift = _TYPICAL_DRIFT * float((level * transform.slope(level))[0])
        defaults = {
            "drift_sd": Prior("inv_gamma_variance", (_DRIFT_SHAPE, (_DRIFT_SHAPE - 1) * drift**2))
        }
        per_time = self.scale / np.sqrt(self._interval)
        units = dict.fromkeys(("time_sd", "drift_sd", "process_sd"), per_time) | {"se_factor": 1.0}
        detectable_sd = (
            0.2 * float(np.sqrt(np.nanmedian(self.survey.sampling_variance))) / self.scale
        )
        found = {}
        for name in SD_NAMES:
            unit = units.get(name, self.scale)
            prior = self.priors.proper(name, defaults.get(name) or half_normal(unit))
            found[Name(name)] = SdPrior(prior, unit, detectable_sd)
        return found

    def pinned(self) -> Floats:
        return np.where(self.layout.anchor_se == 0, self.layout.anchor, np.nan)

    def rough_start(self) -> Floats:
        return np.array([1.0] * 6 + [0.0, 1.0, -1.0])

    def source(self, standalone: bool = False) -> str:
        return stan_source.hand_written("anchored.stan")

    def data(self, standalone: bool = False) -> Mapping[str, Any]:
        grid = self.grid
        start, preconditioner = (self.mode or Mode.standard(9))[:2]
        columns = np.concatenate([self.fixed, self.penalised, self.direct], axis=2)
        return {
            "n_areas": grid.n_areas,
            "n_times": self.n_times,
            "n_places": len(self.time_of_place),
            "n_fixed": self.fixed.shape[2],
            "n_shared": self.truth_design.shape[1],
            "time_of_place": self.time_of_place + 1,
            "steps": rounded(self.steps),
            **lag_data(self.lags),
            "present": self.sampled,
            "se": significant_digits(self.se * self.sampled),
            "columns": rounded(columns * self.sampled[..., None]),
            "truth_design": rounded(grid.pad(self.truth_design)),
            "survey_design": rounded(grid.pad(self.survey_design)),
            "coefficient_prior": self.prior_rows,
            **sd_prior_data(list(self.sds.values())),
            "autocorrelation_prior": [self.priors.arguments(name) for name in AUTOCORRELATIONS],
            "start": start,
            "preconditioner": preconditioner,
            "n_reported": len(grid.position),
            "reported": grid.position + 1,
            "centre": self.centre,
            "scale": self.scale,
            "sd_to_user": [each.unit for each in self.sds.values()],
            "n_coefficients": len(self.to_user),
            "coefficient_to_user": self.to_user,
        }

    def sd_priors(self) -> dict[str, str]:
        return {str(name): str(each.prior) for name, each in self.sds.items()}

    def outputs(self) -> Sequence[Output]:
        times = self.survey.keys.level_values("time")
        walks = [
            Name.of(stem, time=time) for stem in ("time_effect", "gap_drift") for time in times
        ]
        moves = [*[True] * len(self.layout.names), *np.tile(self.steps.any(axis=1), 2)]
        coefficients = consecutive("coefficient", [*self.layout.names, *walks])
        return [
            *(each for each, is_free in zip(coefficients, moves, strict=True) if is_free),
            *consecutive("standard_deviation", list(self.sds)),
            *consecutive("autocorrelation", AUTOCORRELATIONS),
        ]

    def draw_counts(self) -> DrawCounts:
        return super().draw_counts().for_parameters_alone()

    def independent_residuals(self, by_measure: Sequence[Floats]) -> None:
        return None

    def observations(self, draw: Draw) -> list[Observations]:
        variance = draw.values[Name("se_factor")] ** 2 * self.survey.sampling_variance
        return [Observations.of(self.survey, draw.rows["survey_mean"], variance)]

    @cached_property
    def _at_every_time(self) -> "AnchoredProgram":
        return AnchoredProgram(self.survey, self.layout, self.priors, every_time=True)

    def predict(self, draw: Draw, rng: np.random.Generator, n: int) -> Floats:
        truth = theta_draws(self._at_every_time.equations(draw), rng, n)[:, self.n_times :]
        return np.asarray(self.centre + self.scale * self.grid.rows(truth).T)

    def by_area(self, draw: Draw) -> ByArea:
        return self

    def covariances(self, draw: Draw) -> Covariances:
        time, drift, level, process, gap, decaying, factor = (
            (draw.values[name] / each.unit) ** 2 for name, each in self.sds.items()
        )
        decay, overlap = (draw.values[name] ** self.lags for name in AUTOCORRELATIONS)
        n_anchors, places = len(self._anchor_times), np.ix_(*[self.time_of_place] * 2)
        effects = (level + process * self.steps @ self.steps.T)[places]
        effects += np.pad(gap + decaying * decay, (0, n_anchors))
        errors = (
            block_diag(factor * overlap, np.eye(n_anchors))
            * self.se[:, :, None]
            * self.se[:, None, :]
        )
        errors += np.eye(len(effects)) * (1 - self.sampled[..., None])
        shared = np.diag(np.repeat([time, drift], self.n_times - 1))
        return Covariances(effects, errors, shared)
