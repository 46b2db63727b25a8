"""How the log marginal likelihood follows the covariances, with no further factorisation."""

from functools import cached_property

import numpy as np

from pysae.arrays import Floats
from pysae.linalg.blocks import block_product, inner, times, transposed
from pysae.linalg.equations import Covariances, MixedModelEquations
from pysae.linalg.simulation import estimated


class Score:
    """For a change dV in the data's covariance it is (t' dV r - tr(P dV)) / 2, where r is P y.

    For a normal model t is r. Laplace's approximation adds twice P times a ``shift`` to it.
    """

    def __init__(self, equations: MixedModelEquations, shift: Floats | None = None) -> None:
        self._equations, self._shift = equations, shift
        self._r = self._t = equations.weighted_residual
        if shift is not None:
            self._t = self._r + 2 * equations.project(shift)
        outer = block_product(self._t, transposed(self._r))
        self._by_block = (outer - equations.projection.diagonal_blocks()) / 2
        self._columns = columns = equations.data.penalised
        self._by_shared = inner(columns, self._t) @ inner(columns, self._r).T / 2
        if columns.size:
            self._by_shared -= inner(columns, equations.project(columns)) / 2

    def along(self, change: Covariances) -> float:
        """For a change in the blocks and the shared effects."""
        of_blocks = np.vdot(self._by_block, change.effects + change.errors)
        return float(of_blocks + np.vdot(self._by_shared, change.shared))

    def towards(self, moved: Covariances) -> float:
        """The change in the log marginal likelihood, to first order. It takes in the fields too."""
        found, fields = self.along(self._change(moved)), self._equations.fields
        if not fields or not moved.fields:
            return found
        for slope, new, old in zip(self._by_scale, moved.fields.scales, fields.scales, strict=True):
            found += float(np.sum(slope * (new - old)))
        if (rho := moved.fields.rho) != fields.rho:
            layout = fields.layout
            found += (layout.prior_log_determinant(rho) - fields.prior_log_determinant) / 2
            found += float(
                self._by_precision @ (layout.precision(rho) - layout.precision(fields.rho))
            )
        return found

    def average_information(self, moved: list[Covariances]) -> Floats:
        """Among the changes to these covariances (Gilmour, Thompson and Cullis, 1995)."""
        changes = np.concatenate([self._change_times_residual(each) for each in moved], axis=2)
        return inner(changes, self._equations.project(changes)) / 2

    def _change(self, moved: Covariances) -> Covariances:
        at = self._equations.covariances
        return Covariances(
            moved.effects - at.effects, moved.errors - at.errors, moved.shared - at.shared
        )

    def _change_times_residual(self, moved: Covariances) -> Floats:
        change, r, fields = self._change(moved), self._r, self._equations.fields
        found = block_product(change.effects + change.errors, r)
        if self._columns.size:
            found += times(self._columns, change.shared @ inner(self._columns, r))
        if fields and moved.fields:
            layout, scales, rho = moved.fields
            loadings = layout.loadings(scales)
            spread = layout.prior_solve(rho, fields.to_variables(loadings, r))
            found += block_product(loadings, spread[layout.variables]) - self._fields_times_residual
        return found

    @cached_property
    def _fields_times_residual(self) -> Floats:
        assert self._equations.fields
        return self._equations.fields.prior_covariance_times(self._r)

    @cached_property
    def _estimates(self) -> tuple[Floats, Floats]:
        """The fields' prior covariance times their loadings' transpose, times r and then t."""
        equations = self._equations
        assert equations.fields
        of_r = equations.fields.estimate(equations.data.direct - equations.fitted)
        if self._shift is None:
            return of_r, of_r
        return of_r, of_r + 2 * estimated(equations, self._shift).fields

    @cached_property
    def _through_coefficients(self) -> Floats:
        """A root of the covariance that the coefficients' error adds to the fields."""
        return self._equations.fields_of_design @ self._equations.coefficient_root

    @cached_property
    def _by_scale(self) -> list[Floats]:
        equations, fields = self._equations, self._equations.fields
        assert fields
        of_r, of_t, shared = (
            transposed(each[fields.layout.variables])
            for each in (*self._estimates, self._through_coefficients)
        )
        slopes = (self._t * of_r + self._r * of_t) / 2
        slopes -= block_product(fields.weighted_loadings, fields.variable_covariance)
        slopes += times(equations.weighted_design, equations.coefficient_root) @ shared
        return fields.layout.summed_by_scale(slopes)

    @cached_property
    def _by_precision(self) -> Floats:
        """In each entry of the prior's precision, apart from its determinant."""
        fields = self._equations.fields
        assert fields
        rows, columns = fields.layout.pattern.rows, fields.layout.pattern.columns
        (of_r, of_t), shared = self._estimates, self._through_coefficients
        left = np.hstack([of_r / 2, of_t / 2, shared, -fields.factor.removed])
        right = np.hstack([of_t, of_r, shared, fields.factor.removed])
        moments = fields.factor.inverse.copy()
        for a, b in zip(left.T, right.T, strict=True):
            moments += a[rows] * b[columns]
        return np.asarray(-moments * np.where(rows == columns, 0.5, 1))
