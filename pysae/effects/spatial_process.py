"""An AR(1) process over time whose shocks are alike in neighbouring areas."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from pysae.arrays import Ints, Mask
from pysae.effects.mixed_model import PROCESS_SD, PROCESS_SPATIAL_SHARE, MixedModel, SparseBlock
from pysae.effects.plain import PlainContext, PlainPart
from pysae.effects.spatial import detached_parts, intrinsic_field
from pysae.effects.temporal import AreaProcess
from pysae.errors import InputError
from pysae.linalg.fields import Field
from pysae.linalg.kron_reduction import kron_reduced
from pysae.priors.parameters import Kind, Parameter


class _Map(NamedTuple):
    """The table's areas as a graph, in which the other areas survive only as links.

    ``node`` is by row. ``members`` marks, by part and node, those that the part's mean is over.
    """

    node: Ints
    precisions: Any
    part: Ints
    members: Any
    has_level: Mask


@dataclass(frozen=True)
class SpatialProcess(AreaProcess):
    """Rushworth, Lee and Mitchell's (2014) process, with shocks that are a BYM2 effect.

    Beside an area effect it sums to zero over the sampled times. Beside a time effect, its spatial
    part sums to zero over the sampled areas of the map's main part.
    """

    title = "a spatial AR(1) process"
    is_beside_area_effect: bool
    is_beside_time_effect: bool

    def parameters(self) -> list[Parameter]:
        return [*super().parameters(), Parameter(PROCESS_SPATIAL_SHARE.stem, Kind.SHARE)]

    def words(self) -> dict[str, str]:
        return {
            "area process": f"for each {self.area}, a stationary AR(1) with shocks of SD "
            "process_sd; process_spatial_share of their variance is an intrinsic CAR on the "
            "neighbours" + "; it sums to zero over time" * self.is_beside_area_effect
        }

    def added_to(self, model: MixedModel) -> MixedModel:
        serial, survey, own = super().added_to(model).serial, model.survey, self._map(model)
        assert serial
        if self.is_beside_area_effect:
            is_sampled = np.bincount(survey.keys.codes("time"), survey.sampled) > 0
            serial = replace(serial, centring_times=is_sampled)
        is_linked = np.bincount(own.part) > 1
        field = Field.of_differences(own.precisions, ~is_linked[own.part], own.members[is_linked])
        field = field.with_levels(np.flatnonzero(own.has_level[is_linked]))
        layered = field.in_layers(serial.process_root(0.0).shape[1])
        block = SparseBlock(layered, own.node, PROCESS_SD, mixing=PROCESS_SPATIAL_SHARE)
        return replace(model, serial=serial, sparse=[*model.sparse, block])

    def _map(self, model: MixedModel) -> _Map:
        graph, survey = model.graph, model.survey
        assert graph
        node, parts = (
            graph.nodes_of(survey.keys.levels("area"))[survey.keys.codes("area")],
            graph.parts,
        )
        has_row, is_sampled = (
            np.bincount(node, each, len(parts)) > 0 for each in (None, survey.sampled)
        )
        n_sampled = np.bincount(parts, is_sampled)
        if n_sampled.max() < 2:
            raise InputError(
                f"No two sampled areas are connected in the graph from {graph.source}, so there is "
                'no spatial process to estimate. Check the neighbours, or use "ar1".'
            )
        # A row with no estimate must not change the model for the others.
        is_member = is_sampled | np.isin(parts, parts[has_row]) & (n_sampled[parts] == 0)
        kept = has_row | is_member
        present, part = np.unique(parts[kept], return_inverse=True)
        whole = intrinsic_field(graph).rescaled(detached_parts(graph)).difference_precisions()
        members = np.flatnonzero(is_member[kept])
        return _Map(
            (np.cumsum(kept) - 1)[node],
            kron_reduced(whole, kept),
            part,
            sparse.csr_array(
                (np.ones(len(members)), (part[members], members)), (len(present), len(part))
            ),
            (present != n_sampled.argmax()) | (not self.is_beside_time_effect),
        )

    def plain(self, context: PlainContext) -> list[PlainPart]:
        (part,), own, serial = (
            super().plain(context),
            self._map(context.model),
            context.model.serial,
        )
        assert serial
        edges, sizes = sparse.triu(own.precisions, format="coo"), own.members.sum(axis=1)
        times = serial.centring_times
        data = {
            "n_shock_nodes": len(own.part),
            "shock_node": own.node + 1,
            "n_shock_edges": edges.nnz,
            "shock_node_1": edges.row + 1,
            "shock_node_2": edges.col + 1,
            "shock_edge_precision": edges.data,
            "n_shock_parts": len(sizes),
            "shock_part": own.part + 1,
            "shock_part_sum": own.members.toarray() / np.sqrt(sizes)[:, None],
            "shock_part_size": sizes,
            "shock_part_has_level": own.has_level.astype(float),
            "time_average": np.zeros(len(serial.steps)) if times is None else times / times.sum(),
        }
        return [replace(part, template="spatial_process", data={**part.data, **data})]
