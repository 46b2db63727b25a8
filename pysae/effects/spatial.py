"""An area effect that is alike in neighbouring areas."""

from abc import abstractmethod
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any, ClassVar

import numpy as np

from pysae.arrays import Ints
from pysae.effects.area import AreaEffect
from pysae.effects.mixed_model import (
    AREA_SD,
    SPATIAL_AUTOCORRELATION,
    SPATIAL_SHARE,
    MixedModel,
    SparseBlock,
)
from pysae.effects.plain import Names, PlainContext, PlainPart
from pysae.errors import InputError, listing
from pysae.geography.graph import Graph
from pysae.linalg.fields import Field
from pysae.priors.parameters import Kind, Name, Parameter

_MOST_EIGENVALUES = 10_000


@dataclass(frozen=True)
class SpatialEffect(AreaEffect):
    """It is added to a model that has a ``graph``."""

    mixing: ClassVar[Parameter]
    template: ClassVar[str]

    def parameters(self) -> list[Parameter]:
        return [*super().parameters(), self.mixing]

    def added_to(self, model: MixedModel) -> MixedModel:
        graph, survey = model.graph, model.survey
        assert graph
        node = graph.nodes_of(survey.keys.levels("area"))[survey.keys.codes("area")]
        if graph.islands[node[survey.sampled]].all():
            raise InputError(
                f"No sampled area has a neighbour in the graph from {graph.source}, so there is no "
                "spatial effect to estimate. Check the neighbours."
            )
        block = SparseBlock(self._field(graph), node, AREA_SD, mixing=Name(self.mixing.name))
        notes = [*model.notes, *self._notes(graph, node[survey.sampled])]
        return replace(super().added_to(model), sparse=[*model.sparse, block], notes=notes)

    def _notes(self, graph: Graph, node: Ints) -> list[str]:
        spare, alone = (
            len(graph.labels) - len(np.unique(node)),
            np.unique(node[graph.islands[node]]),
        )
        return [
            f"The graph from {graph.source} has {graph.describe()}."
            + f" Its areas with no direct estimate ({spare:,}) still link their neighbours."
            * bool(spare)
            + f" Its islands have independent effects: {listing(graph.labels[k] for k in alone)}."
            * bool(len(alone))
        ]

    def plain(self, context: PlainContext) -> list[PlainPart]:
        survey = context.model.survey
        block = context.model.field_of(AREA_SD)
        precision = (
            np.nan_to_num(context.scale**2 / survey.sampling_variance)
            if self.per_row
            else context.within
        )
        graph = context.model.graph
        assert graph and block
        data = {
            "n_nodes": len(graph.labels),
            "node": block.node + 1,
            "node_information": np.bincount(block.node, precision, len(graph.labels)),
            "area_information": context.area_information(),
            **self._graph_data(graph),
        }
        variables: dict[str, Names] = {each.name: Name(each.name) for each in self.parameters()}
        if factors := variance_factors(context.model):
            variables["variance_factor"] = factors
        settings = {
            "per_row": self.per_row,
            "has_levels": "n_levels" in data,
            "df": self.degrees_of_freedom,
        }
        unitless = {"variance_factor": float(context.scale[0])}
        return [PlainPart(self.template, variables, data, settings, unitless)]

    @abstractmethod
    def _field(self, graph: Graph) -> Field: ...

    @abstractmethod
    def _graph_data(self, graph: Graph) -> dict[str, Any]: ...


class Bym2(SpatialEffect):
    """Riebler, Sørbye, Simpson and Rue (2016), with a level for each detached part of the map."""

    title, template = "a BYM2 effect", "bym2"
    mixing = Parameter(SPATIAL_SHARE.stem, Kind.SHARE)

    def words(self) -> dict[str, str]:
        return {
            "area effect": f"BYM2 with SD area_sd, one for each {self.area}; spatial_share of its "
            "variance is an intrinsic CAR on the neighbours"
            + f", and the rest is Student-t on {self.degrees_of_freedom} df"
            * bool(self.degrees_of_freedom)
        }

    def _field(self, graph: Graph) -> Field:
        detached = self._detached(graph)
        return intrinsic_field(graph).rescaled(detached).with_levels(detached)

    def _detached(self, graph: Graph) -> Ints:
        return detached_parts(graph)

    def _notes(self, graph: Graph, node: Ints) -> list[str]:
        unused = ["BYM2 counts all neighbours alike, so their weights are not used."]
        return super()._notes(graph, node) + unused * bool(np.ptp(graph.weights.data))

    def _graph_data(self, graph: Graph) -> dict[str, Any]:
        field = intrinsic_field(graph).rescaled(detached := self._detached(graph))
        is_edge, parts = np.diff(field.root.indptr) == 2, field.constraints.toarray()
        edges, islands = field.root[is_edge], field.root[~is_edge].indices
        levels = {"n_levels": len(detached), "detached_part": detached + 1}
        return (levels if len(detached) else {}) | {
            "n_edges": edges.shape[0],
            "node_1": edges.indices[::2] + 1,
            "node_2": edges.indices[1::2] + 1,
            "edge_precision": edges.data[::2] ** 2,
            "n_islands": len(islands),
            "island": islands + 1,
            "n_parts": len(parts),
            "part": np.vstack([parts, ~parts.any(axis=0)]).argmax(axis=0) + 1,
            "part_average": parts / parts.sum(axis=1, keepdims=True),
            "node_precision": field.precisions()[0].diagonal(),
        }


class SumToZeroBym2(Bym2):
    """No part has a level. Fits that were saved before format 3 have this effect."""

    def _detached(self, graph: Graph) -> Ints:
        return np.zeros(0, dtype=np.intp)

    def _notes(self, graph: Graph, node: Ints) -> list[str]:
        pinned = [
            "The spatial effect sums to zero in each part, which holds a detached part to the "
            'regression and can make its intervals far too narrow. Fit with spatial="bym2".'
        ]
        return super()._notes(graph, node) + pinned * (len(graph.part_sizes) > 1)


def detached_parts(graph: Graph) -> Ints:
    """The parts of two nodes or more, but for a largest one, whose level is the intercept."""
    sizes = graph.part_sizes
    return np.flatnonzero(sizes <= np.sort(sizes)[-2]) if len(sizes) > 1 else sizes[:0]


@lru_cache(maxsize=2)
def intrinsic_field(graph: Graph) -> Field:
    """Its scaling takes seconds on a large graph, and a sweep or a prediction asks again."""
    return Field.intrinsic(graph.weights)


class Sar(SpatialEffect):
    """Pratesi and Salvati (2008)."""

    title, template = "a SAR effect", "sar"
    mixing = Parameter(SPATIAL_AUTOCORRELATION.stem, Kind.AUTOCORRELATION)

    def words(self) -> dict[str, str]:
        return {
            "area effect": f"SAR, one for each {self.area}: spatial_autocorrelation times its "
            f"neighbours' mean, plus a {self._distribution}"
        }

    def _field(self, graph: Graph) -> Field:
        return Field.simultaneous(graph.weights)

    def _graph_data(self, graph: Graph) -> dict[str, Any]:
        if (field := self._field(graph)).size > _MOST_EIGENVALUES:
            raise InputError(
                f"In Stan, a SAR effect may have {_MOST_EIGENVALUES:,} areas, not {field.size:,}. "
                'Use "bym2".'
            )
        lag, degree = field.lag, np.diff(field.lag.indptr)
        if np.allclose(lag.data * np.repeat(degree, degree), 1, rtol=1e-12, atol=0):
            # Equal weights make it similar to a symmetric matrix, which is ten times quicker.
            values = np.linalg.eigvalsh(lag.multiply(lag.T).sqrt().toarray()) + 0j
        else:
            values = np.linalg.eigvals(lag.toarray()) + 0j
        return {
            "n_weights": lag.nnz,
            "neighbour_weight": lag.data,
            "neighbour": lag.indices + 1,
            "first_weight": lag.indptr + 1,
            "eigenvalue_real": values.real,
            "eigenvalue_imaginary": values.imag,
        }


def variance_factors(model: MixedModel) -> list[Name]:
    """With Student-t tails, each node of a SAR effect is normal given a factor on its variance."""
    if not (model.degrees_of_freedom and SPATIAL_AUTOCORRELATION in model.autocorrelations):
        return []
    assert model.graph
    return [Name.of("variance_factor", node=each) for each in model.graph.labels]


SPATIAL_EFFECTS: dict[str, type[SpatialEffect]] = {
    "bym2": Bym2,
    "sar": Sar,
    "bym2-sum-to-zero": SumToZeroBym2,
}
