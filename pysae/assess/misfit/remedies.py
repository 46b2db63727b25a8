"""What to do about each kind of misfit, in terms that the fitted model takes."""

from pysae.formula.expressions import Expression
from pysae.models.specification import Specification

_FEWEST_GROUPS = 5


class Remedies:
    units = "Give the estimates and their errors in the same units."
    bias = (
        'Variances that follow the estimates bias them. Smooth them with gvf, as in gvf="log(n)"; '
        "if size itself matters, make it a covariate too."
    )

    def __init__(self, specification: Specification) -> None:
        self._takes = takes = specification.options
        self.has_gvf = "gvf" in takes
        self.has_known_errors = "errors" in takes
        log = ', or try transform="log"' * ("transform" in takes)
        robust = ', or try tails="student_t"' * ("tails" in takes)
        self.outliers = (
            f"Check those rows. If they are right, add a covariate that explains them{robust}; if "
            "not, leave their estimates blank."
        )
        self.tails = f"Add covariates that explain the extreme areas{log}{robust}."
        self.spatial = (
            "Add covariates that vary over the map"
            + ', or give neighbours, with spatial="bym2"' * ("spatial" in takes)
            + "."
        )
        self.spread = "Check that the standard errors are not too small, or wrong where it differs."
        self.spread += ' If it grows with the level, try transform="log".' * bool(log)
        if "measures" in takes:
            self.spread = (
                "Give that measure another variance: a size with its power, or plus_constant."
            )
        self.errors = (
            "Check that se, var or moe is the right kind, at the right level, and counts the "
            "design effect" + "; if they are noisy, smooth them with gvf" * self.has_gvf + "."
        )
        self.serial = "Keep only times whose samples do not overlap, or use a longitudinal model."
        if "sampling_correlation" in takes:
            self.serial = (
                "If the samples overlap, as in rolling five-year estimates, set "
                'sampling_correlation to "estimate". If true values drift, or that is set already, '
                'set area_process to "ar1".'
            )

        elif "area_process" in takes:
            self.serial = (
                'If true values drift, set area_process to "ar1". Keep only times whose samples '
                "do not overlap."
            )
        if "records" in takes:
            self.outliers = (
                "Check those areas. If they are right, add a covariate that explains them."
            )
            self.spread = "Try a transform, or add covariates."
        if "counts" in takes:
            self.errors = self.units = self.spread = (
                "Check that a survey's sizes are effective sizes, which count the design effect. "
                "Over time, keep the interaction."
            )
        if "area_effect" in takes:
            self.serial = "Set area_effect to true, for what lasts from one time to the next."

    def curve(self, name: str) -> str:
        covariate = name.partition(" for ")[0]
        if "spline" in self._takes:
            return (
                f"Write spline({covariate}) in its place. If it is in a spline already, add knots "
                f"or degree=2; in an interaction, use poly({covariate}, 2)."
            )
        return f"Write poly({covariate}, 2) in its place, or raise that degree."

    def pattern(self, column: str, n_categories: int) -> str:
        name = Expression.of_column(column).source()
        if n_categories:
            name = (
                f"(1|{name})"
                if "groups" in self._takes and n_categories >= _FEWEST_GROUPS
                else f"C({name})"
            )
        return f"Add {name} to " + (
            "the covariates, or to that measure's bias."
            if "measures" in self._takes
            else "the formula."
        )
