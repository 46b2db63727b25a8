"""Tests of what a survey's estimated errors do to a model that takes them as known."""

from collections.abc import Iterator

import numpy as np
from scipy.special import ndtr

from pysae.arrays import Floats
from pysae.assess.misfit.remedies import Remedies
from pysae.assess.misfit.scores import Scores
from pysae.assess.misfit.tests import SHIFT, Test, ranks
from pysae.models.base import specification_of
from pysae.results.result import Result
from pysae.tables.cells import to_number
from pysae.tables.uncertainty import UNSMOOTHED_COLUMNS

# On fewer degrees of freedom, a domain's variance is typically too small by a sixth or more.
_FEWEST_DF = 5


class SurveyTests:
    def __init__(self, result: Result, scores: Scores, remedies: Remedies) -> None:
        self.result, self.scores, self.remedies = result, scores, remedies
        self.survey, self.rows = result.program.survey, scores.marginal.rows
        self.specification = specification_of(result.model)

    def all(self) -> Iterator[Test]:
        if not (errors := self.specification.survey_errors):
            return
        yield from self._few_df(errors.column)
        if not errors.is_smoothed:
            yield from self._trend()
        # Without a transform, the test of a trend is this test too.
        is_covered = not errors.is_smoothed and self.survey.transform.is_identity
        if not is_covered and not self.specification.anchors:
            yield from self._overall_means()

    def _few_df(self, column: str) -> Iterator[Test]:
        frame = self.survey.table.frame
        if column not in UNSMOOTHED_COLUMNS or "df" not in frame:
            return
        df = np.array([*map(to_number, frame["df"])])[self.rows]
        if np.isfinite(df).any() and (typical := np.median(df[np.isfinite(df)])) < _FEWEST_DF:
            words = (
                f"in the median row {column} rests on {typical:g} of them, so it is noisy and "
                "overstates the survey's precision"
            )
            yield Test("degrees of freedom", "", 0, typical, True, words, self.remedies.few_df)

    def _trend(self) -> Iterator[Test]:
        """As Egger's test of a funnel plot: do the residuals follow their standard errors?"""
        scores, counts = self.scores, self.survey.counts
        variance = 1 / counts.size[self.rows] if counts else scores.sampling_variance
        if not (found := scores.of_mean(ranks(variance.astype(np.float32).astype(float))[:, None])):
            return
        size = -np.mean((scores.errors @ scores.r)[..., 0][scores.place]) / scores.typical_sd
        words = (
            f"weighting by the {'sizes' if counts else 'sampling variances'} puts the model's mean "
            f"{abs(size):.2f} SDs {'below' if size < 0 else 'above'} the direct estimates'"
        )
        kind = f"{'sizes' if counts else 'variances'} follow estimates"
        yield Test(kind, "", found[0], size, abs(size) > SHIFT, words, self.remedies.bias)

    def _overall_means(self) -> Iterator[Test]:
        """The direct estimates' plain mean is unbiased, whatever their errors follow."""
        survey, result = self.survey, self.result
        theta = result.summary.theta(0.95) if result.benchmark else result.theta(0.95)
        rows = np.argsort(survey.input_order)[self.rows]
        estimate, sd, direct = theta["mean"][rows], theta["sd"][rows], survey.as_published()[0]
        direct, loadings = direct[self.rows], self._loadings(estimate)
        for k, label in enumerate(survey.outcome_labels):
            own = (survey.outcome[self.rows] == k) & self.scores.has_error
            gaps = (estimate - direct) * own
            if not own.any() or not (error := self._sd_of_sum(gaps, loadings * own)) > 0:
                continue
            size = gaps[own].mean() / np.median(sd[own])
            words = (
                f"the estimates average {estimate[own].mean():,.4g}, where the survey's own "
                f"average {direct[own].mean():,.4g}"
            )
            p, subject = 2 * ndtr(-abs(gaps.sum()) / error), "" if label is None else str(label)
            yield Test(
                "overall mean", subject, p, size, abs(size) > SHIFT, words, self.remedies.bias
            )

    def _loadings(self, estimate: Floats) -> Floats:
        """To first order, a direct estimate exceeds the model's by this times its score."""
        survey, scale = self.survey, self.scores.marginal.scale
        if survey.counts:
            return np.asarray(survey.transform.out_of / (survey.counts.size[self.rows] * scale))
        return self.scores.sampling_variance * scale / survey.transform.slope(estimate)

    def _sd_of_sum(self, gaps: Floats, loadings: Floats) -> float:
        """The model's, or the sandwich estimate if larger: one small area's case is no evidence."""
        scores = self.scores
        equations, root = scores.marginal.equations, np.sqrt(scores.precision.clip(0))
        projected = equations.project(scores.on_grid(loadings[:, None]))[scores.place][:, 0]
        fixed = equations.data.fixed[scores.place]
        free = loadings - fixed @ np.linalg.lstsq(fixed * root[:, None], loadings * root)[0]
        parts = np.bincount(scores.place[0], gaps * free / np.where(loadings > 0, loadings, 1))
        variance = max(loadings @ projected, parts @ parts)
        # Where the regression spans the loadings, the two means are equal by construction.
        return float(np.sqrt(variance)) if variance > 1e-9 * np.sum((loadings * root) ** 2) else 0
