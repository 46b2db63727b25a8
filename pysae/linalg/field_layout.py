"""Where each row meets each sparse effect, and the effects' prior."""

from collections.abc import Sequence
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from pysae.arrays import Floats, Ints
from pysae.linalg.fields import Field
from pysae.linalg.grid import Grid
from pysae.linalg.sparse_factor import Factor, Pattern


class FieldPrior:
    """One field's precision, which is factored afresh only for a new autocorrelation."""

    def __init__(self, field: Field) -> None:
        self.field, self.precisions = field, [each.tocoo() for each in field.precisions()]
        self.rows, self.columns = np.hstack([each.coords for each in self.precisions])
        self._pattern = Pattern(self.rows, self.columns, field.constraints)
        self._values = np.array([self._pattern.values(each) for each in self.precisions])
        self._last: tuple[float, Factor] | None = None

    def factor(self, rho: float) -> Factor:
        rho = rho if self.field.lag.nnz else 0.0
        if self._last is None or self._last[0] != rho:
            self._last = rho, Factor(self._pattern, [1, rho, rho**2] @ self._values)
        return self._last[1]


class FieldLayout:
    """Fields laid end to end, and the node that each row has in each. Only one may have a lag.

    ``variables`` lists, by area, those that its rows depend on. An area that has fewer than another
    repeats one, with loadings of 0.
    """

    def __init__(self, fields: Sequence[Field], nodes: Sequence[Ints], grid: Grid) -> None:
        self.sizes = [each.size for each in fields]
        starts = np.cumsum([0, *self.sizes]).tolist()
        self.spans = [slice(*each) for each in pairwise(starts)]
        self._memberships, by_field = [], []
        for field, own, start in zip(fields, nodes, starts, strict=False):
            distinct, membership = _distinct_by_area(grid.by_area(own, spare=-1))
            layered = start + distinct[..., None] * field.n_layers + np.arange(field.n_layers)
            by_field.append(layered.reshape(grid.n_areas, -1))
            self._memberships.append(membership[..., None])
        self.variables = variables = np.hstack(by_field)
        self._cuts = np.cumsum([each.shape[1] for each in by_field[:-1]], dtype=np.intp)
        self.to_variables = sparse.csr_array(
            (np.ones(variables.size), (variables.ravel(), np.arange(variables.size))),
            shape=(starts[-1], variables.size),
        )
        priors = [FieldPrior(each) for each in fields]
        rows, columns = np.hstack(
            [np.add([each.rows, each.columns], k) for each, k in zip(priors, starts, strict=False)]
        )
        pairs = np.broadcast_arrays(variables[:, :, None], variables[:, None, :])
        self.pattern = Pattern(
            np.append(rows, pairs[0]),
            np.append(columns, pairs[1]),
            sparse.block_diag([each.constraints for each in fields], "csr"),
            self._blocks(fields) if max(each.n_layers for each in fields) > 1 else None,
        )
        self.pair_places = self.pattern.places(*pairs)
        self.set_priors(priors)

    def _blocks(self, fields: Sequence[Field]) -> Ints:
        """Each node's layers stay together, with any other variable that only its area has."""
        blocks = np.concatenate(
            [
                span.start + np.arange(field.size) // field.n_layers
                for field, span in zip(fields, self.spans, strict=True)
            ]
        )
        area = np.broadcast_to(np.arange(len(self.variables))[:, None], self.variables.shape)
        first, last = np.full(len(blocks), len(area)), np.full(len(blocks), -1)
        np.minimum.at(first, self.variables, area)
        np.maximum.at(last, self.variables, area)
        return np.unique(np.where(first == last, -1 - first, blocks), return_inverse=True)[1]

    def set_priors(self, priors: Sequence[FieldPrior]) -> None:
        """They must have the pattern of neighbours that this layout was made for."""
        self.priors = priors
        self.root, self.lag = (
            sparse.block_diag([getattr(each.field, name) for each in priors], "csr")
            for name in ("root", "lag")
        )
        by_power = zip(*(each.precisions for each in priors), strict=True)
        self._precisions = np.array([self.pattern.values(sparse.block_diag(q)) for q in by_power])

    def precision(self, rho: float) -> Floats:
        """The prior's, in the pattern of the posterior's."""
        return np.asarray([1, rho, rho**2] @ self._precisions) if rho else self._precisions[0]

    def prior_log_determinant(self, rho: float) -> float:
        return sum(each.factor(rho).log_determinant for each in self.priors)

    def prior_solve(self, rho: float, columns: Floats) -> Floats:
        """The prior's covariance times these."""
        pairs = zip(self.priors, self.spans, strict=True)
        return np.vstack([prior.factor(rho).solve(columns[span]) for prior, span in pairs])

    def loadings(self, scales: Sequence[Floats]) -> Floats:
        """By area, place and the area's variable."""
        pairs = zip(self._memberships, scales, strict=True)
        by_field = [(own * scale[:, None, :]).reshape(*own.shape[:2], -1) for own, scale in pairs]
        return np.concatenate(by_field, axis=2)

    def summed_by_scale(self, by_loading: Floats) -> list[Floats]:
        """From a slope in each of the `loadings` to one in each field's scale."""
        pairs = zip(self._memberships, np.split(by_loading, self._cuts, axis=2), strict=True)
        return [np.sum(own * part.reshape(*own.shape[:3], -1), axis=(0, 2)) for own, part in pairs]


class ScaledFields(NamedTuple):
    """Each of the ``scales`` is by place and layer, or is a single SD in that shape.

    ``rho`` is the autocorrelation of a field that has a lag.
    """

    layout: FieldLayout
    scales: Sequence[Floats]
    rho: float


def _distinct_by_area(nodes: Any) -> tuple[Ints, Floats]:
    """Each area's nodes; and by area, place and those, whether the place has that one."""
    ordered = -np.sort(-nodes, axis=1)
    is_new = (np.diff(ordered, axis=1, prepend=-1) != 0) & (ordered >= 0)
    width = int(is_new.sum(axis=1).max())
    chosen = np.argsort(~is_new, axis=1, kind="stable")[:, :width]
    is_real = np.take_along_axis(is_new, chosen, 1)
    distinct = np.where(is_real, np.take_along_axis(ordered, chosen, 1), ordered[:, :1])
    return distinct, ((nodes[:, :, None] == distinct[:, None]) & is_real[:, None]).astype(float)
