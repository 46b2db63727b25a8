"""What to do about each kind of misfit, in terms that the fitted model takes and lacks."""

from pysae.formula.expressions import Expression
from pysae.models.specification import Specification
from pysae.tables.uncertainty import SMOOTHED_COLUMNS

_FEWEST_GROUPS = 5


class Remedies:
    def __init__(self, specification: Specification) -> None:
        self._takes, self._terms = specification.options, specification.terms
        self._errors = specification.survey_errors
        self.has_known_errors = "errors" in self._takes

    def _given(self, option: str, words: str) -> str:
        return words * (option in self._takes)

    @property
    def _log(self) -> str:
        return self._given("transform", ', or try transform="log"')

    @property
    def _robust(self) -> str:
        return self._given("tails", ', or try tails="student_t"')

    @property
    def _smoothing(self) -> str:
        """How the errors can be smoothed, unless they are already."""
        if not self._errors or self._errors.is_smoothed:
            return ""
        if "binomial" in self._takes:
            return 'use family="binomial" with no transform, and smoothed_size from direct as size'
        if "counts" in self._takes:
            return "use smoothed_size from direct as size; without the records, give se and gvf"
        if self._errors.column in SMOOTHED_COLUMNS:
            return 'drop the transform; for a rate, use family="binomial" with smoothed_size'
        untransformed = " with no transform" * self._errors.is_transformed
        return f"use smoothed_se from direct{untransformed}; without the records, set gvf"

    @property
    def _dispersion(self) -> str:
        """For counts, whose variances follow from their sizes."""
        if "interaction" in self._takes:
            return (
                'Set interaction to "pooled", so that each row can depart from the others. If that '
                'scatter is only noise, use family="negative-binomial" or "beta-binomial" instead.'
            )
        if self._errors:
            return (
                "Check that the sizes count the design effect: that they come from the survey's "
                "strata, clusters and weights."
            )
        return "Check that the counts are of independent cases, and are not weighted or rounded."

    @property
    def outliers(self) -> str:
        if "records" in self._takes:
            return "Check those areas. If they are right, add a covariate that explains them."
        return (
            "Check those rows. If they are right, add a covariate that explains "
            f"them{self._robust}; if not, leave their estimates blank."
        )

    @property
    def tails(self) -> str:
        return f"Add covariates that explain the extreme areas{self._log}{self._robust}."

    @property
    def spatial(self) -> str:
        neighbours = self._given("spatial", ', or give neighbours, with spatial="bym2"')
        process = self._given(
            "spatial_process",
            ' If the pattern changes over time, set area_process to "spatial-ar1".',
        )
        return f"Add covariates that vary over the map{neighbours}.{process}"

    @property
    def space_time(self) -> str:
        if "spatial_process" not in self._takes:
            return "Add covariates that vary over both the map and time."
        neighbours = self._given("neighbours", ", and give neighbours")
        return (
            "The model takes neighbouring areas to change independently, but they change alike. "
            f'Set area_process to "spatial-ar1"{neighbours}.'
        )

    @property
    def spread(self) -> str:
        if "counts" in self._takes:
            return self._dispersion
        if "records" in self._takes:
            return f"Add covariates{self._log}."
        if "measures" in self._takes:
            return "Give that measure another variance: a size with its power, or plus_constant."
        return (
            "Check that the standard errors are not too small, or wrong where it differs."
            + self._given("transform", ' If it grows with the level, try transform="log".')
        )

    @property
    def units(self) -> str:
        if "counts" in self._takes:
            return self._dispersion
        return "Give the estimates and their errors in the same units."

    @property
    def errors(self) -> str:
        if "counts" in self._takes:
            return self._dispersion
        return (
            "Check that se, var or moe is the right kind, at the right level, and counts the "
            "design effect." + f" If they are noisy, {self._smoothing}." * bool(self._smoothing)
        )

    @property
    def too_little_scatter(self) -> str:
        if "counts" in self._takes and not self._errors:
            return "Check that these are raw counts, and have not been smoothed or modelled."
        return self.errors

    @property
    def bias(self) -> str:
        if self._smoothing:
            return (
                f"Errors that follow the estimates bias them, so {self._smoothing}. If an area's "
                "size is related to its value, make its size a covariate too."
            )
        by_size = "If large areas differ from small ones, add the log of their population."
        if not self._errors or not self._errors.is_transformed:
            return by_size
        return (
            "A transform of noisy estimates moves their mean, so try none; for a rate, try "
            f'family="binomial". {by_size}'
        )

    @property
    def few_df(self) -> str:
        column = "smoothed_size as size" if "counts" in self._takes else "smoothed_se as se"
        return f"In its place give {column}, for direct corrects that column for few PSUs."

    @property
    def serial(self) -> str:
        if "area_effect" in self._takes:
            return "Set area_effect to true, for what lasts from one time to the next."
        overlap = "Keep only times whose samples do not overlap."
        if "sampling_correlation" in self._takes:
            overlap = (
                "If the samples overlap, as in rolling five-year estimates, set "
                'sampling_correlation to "estimate".'
            )
        return overlap + self._given(
            "area_process", ' If true values drift, set area_process to "ar1".'
        )

    def curve(self, name: str) -> str:
        covariate = name.partition(" for ")[0]
        if f"spline({covariate})" in self._terms:
            return f"Give spline({covariate}) more knots, or a higher degree."
        if "spline" in self._takes:
            return (
                f"Write spline({covariate}) in its place; in an interaction, use "
                f"poly({covariate}, 2)."
            )
        return f"Write poly({covariate}, 2) in its place, or raise that degree."

    def pattern(self, column: str, n_categories: int) -> str:
        name = Expression.of_column(column).source()
        if f"(1|{column})" in self._terms:
            return f"Write C({name}) in place of (1|{name}), for its effects are not normal."
        if n_categories:
            is_grouped = "groups" in self._takes and n_categories >= _FEWEST_GROUPS
            name = f"(1|{name})" if is_grouped else f"C({name})"
        if "measures" in self._takes:
            return f"Add {name} to the covariates, or to that measure's bias."
        return f"Add {name} to the formula."
