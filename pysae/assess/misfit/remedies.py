"""What to do about each kind of misfit, in terms that the fitted model takes."""

from pysae.formula.expressions import Expression
from pysae.models.specification import Specification


class Remedies:
    outliers = (
        "Check those rows. If they are right, add a covariate that explains them; if not, leave "
        "their estimates blank."
    )
    units = "Give the estimates and their errors in the same units."
    bias = (
        'Smooth the variances with gvf, as in gvf="log(n)"; if size itself matters, make it a '
        "covariate too."
    )

    def __init__(self, specification: Specification) -> None:
        self._takes = takes = specification.options
        self.has_gvf = "gvf" in takes
        self.has_known_errors = "errors" in takes
        log = ', or try transform="log"' * ("transform" in takes)
        self.tails = (
            f"Add covariates that explain the extreme areas{log}. Intervals may be too narrow for "
            "them."
        )
        self.spread = f"Check the sampling variances there{log}."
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

    def curve(self, name: str) -> str:
        covariate = name.partition(" for ")[0]
        if "spline" in self._takes:
            return f"Write spline({covariate}) in its place, or give its spline more knots."
        return f"Write poly({covariate}, 2) in its place, or raise that degree."

    def pattern(self, column: str, is_category: bool) -> str:
        name = Expression.of_column(column).source()
        if is_category:
            name = f"(1|{name})" if "groups" in self._takes else f"C({name})"
        return f"Add {name} to " + (
            "the covariates, or to that measure's bias."
            if "measures" in self._takes
            else "the formula."
        )
