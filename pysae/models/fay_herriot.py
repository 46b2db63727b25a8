"""The Fay-Herriot model: one direct estimate for each area."""

from dataclasses import dataclass, replace

import numpy as np

from pysae.effects.area import KnownCovariance
from pysae.errors import InputError, require_positive_number
from pysae.models.base import FormulaModel
from pysae.models.composition import Composition
from pysae.models.specification import Specification


@dataclass(frozen=True, kw_only=True)
class FayHerriot(FormulaModel):
    """``direct = theta + sampling error``, with ``theta = regression + area effect``.

    Parameters
    ----------
    formula
        ``"direct ~ covariates"``; it may hold ``spline(...)`` and ``(1|group)`` terms.
    area
        The column that names each area.
    subgroup
        One or more columns, such as sex, that divide each area into several rows. An area's
        subgroups share its effect, and each has an effect of its own too. Put the subgroups'
        overall levels in the formula, as in ``C(sex)``.
    label
        A column of the areas' names, which is carried into tables, plots and maps.
    drop_incomplete
        True leaves out the rows that lack a covariate, and lists them.
    se, var, moe, rse, lower, upper
        Exactly one: the column of standard errors, variances, margins of error or relative
        standard errors in percent; or the two columns of confidence limits.
    moe_level, limits_level
        The confidence level of ``moe``, and of the limits (0.95 unless given).
    family, trials, exposure
        ``"binomial"`` takes a count with ``trials``, or a rate with ``size`` or an error.
        ``"poisson"`` takes a count with ``exposure``. The estimate is the rate.
        ``"beta-binomial"`` and ``"negative-binomial"`` take the same, and add a ``dispersion``.
    tails
        ``"student_t"`` lets a few areas lie far from the regression.
    neighbours, spatial
        A graph, by label: a file, a table of edges, a mapping, polygons, ``"us-counties"`` or
        ``"us-states"``. The area effect is then ``"bym2"``, unless it is ``"sar"`` or ``"none"``.
    priors
        ``"default"``, ``"paper"``, or a mapping from parameter names to priors.
    variance
        Fixes the variance of the area effects, as when it is known from a census.
    limit
        Keeps each estimate within this many standard errors of the direct one (``reml``, ``ml``).
        Like ``variance``, it is on the model's scale: after any transform or ``gvf``.

    References
    ----------
    Fay and Herriot (1979), Journal of the American Statistical Association 74, 269-277.

    Examples
    --------
    >>> model = FayHerriot("direct_est ~ C(major_area)", area="small_area", se="std_error")
    """

    _name = "fh"
    _is_univariate_mixed = True

    variance: float | None = None
    limit: float | None = None

    def _specify(self) -> Specification:
        for name in ("variance", "limit"):
            if getattr(self, name) is not None:
                require_positive_number(name, getattr(self, name))
        self._refuse_beyond_normal(variance=self.variance, limit=self.limit)
        if self._is_spatial and self.variance is not None:
            raise InputError(
                "A fixed variance does not work with a spatial effect. Drop one of them."
            )
        if self.subgroup and (self.variance is not None or self.limit is not None):
            option = "limit" if self.variance is None else "A fixed variance"
            raise InputError(f"{option} does not work with subgroup. Drop one of them.")
        known = None
        if (variance := self.variance) is not None:
            known = KnownCovariance(f"variance {variance:g}", lambda _: np.array([[variance]]))
        subgroups = self._subgroup_effects(per_row=True)
        effects = [self._lasting_effect(per_row=not subgroups, known=known), *subgroups]
        parts = Composition(
            self._key_columns,
            self._formula,
            self._any_sampling(),
            effects,
            neighbours=self.neighbours,
        )
        found = parts.specification("Fay-Herriot model", self.priors)
        if self.limit is None:
            return found
        limit = f"Estimates stay within {self.limit:g} SE of the direct ones"
        refusal = 'limit works only with method "reml" or "ml", and no priors. Use one, or drop it.'
        return replace(
            found, equations=[*found.equations, limit], limit=self.limit, refusals={"hb": refusal}
        )
