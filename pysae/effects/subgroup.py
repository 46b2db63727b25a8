"""An effect for each subgroup of each area, beside the one that the area's subgroups share."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from pysae.effects.base import Effect
from pysae.effects.mixed_model import AreaBlock, MixedModel, RowBlock, SdParameter
from pysae.effects.plain import PlainContext, PlainPart
from pysae.errors import InputError, listing
from pysae.priors.parameters import Kind, Name, Parameter
from pysae.tables.keys import Keys

_SD = SdParameter(Name("subgroup_sd"))


@dataclass(frozen=True)
class SubgroupEffect(Effect):
    """With no times it is an effect ``per_row``. Otherwise it lasts through all the times."""

    title = "subgroups"
    area: str
    subgroups: tuple[str, ...]
    per_row: bool

    def parameters(self) -> list[Parameter]:
        return [Parameter(_SD.name.stem, Kind.SD)]

    def words(self) -> dict[str, str]:
        each = f"each {listing(self.subgroups)} of each {self.area}"
        return {"subgroup effect": f"normal with SD subgroup_sd, one for {each}"}

    def added_to(self, model: MixedModel) -> MixedModel:
        keys = model.survey.keys
        self._require_several(keys.take(model.survey.sampled))
        if self.per_row:
            return replace(model, row_effect=RowBlock.pooled([_SD], None, len(keys.labels)))
        labels, before = _labels(keys), model.area_effects
        own = AreaBlock(
            ["subgroup_effect"] * len(labels),
            np.eye(len(labels))[keys.subgroup],
            [_SD] * len(labels),
            labels=labels,
        )
        return replace(model, area_effects=before.joined(own) if before else own)

    def _require_several(self, sampled: Keys) -> None:
        pairs = np.unique([sampled.codes("area"), sampled.subgroup], axis=1)
        if np.bincount(pairs[0]).max() < 2:
            raise InputError(
                f"No {self.area} has a direct estimate for more than one "
                f"{listing(self.subgroups)}, so an area's effect cannot be told from its "
                "subgroups'. Drop subgroup, or check its column."
            )

    def plain(self, context: PlainContext) -> list[PlainPart]:
        keys, variables = context.model.survey.keys, dict[str, Any](subgroup_sd=_SD.name)
        if self.per_row:
            return [PlainPart("subgroup", variables, settings={"per_row": True})]
        labels, areas = _labels(keys), keys.level_values("area")
        variables["subgroup_effect"] = [
            Name.of("subgroup_effect", area=area, **each) for area in areas for each in labels
        ]
        cell, n_cells = keys.codes("area") * len(labels) + keys.subgroup, len(areas) * len(labels)
        data = {
            "n_area_subgroups": n_cells,
            "area_subgroup": cell + 1,
            "subgroup_information": np.bincount(cell, context.within, n_cells),
        }
        return [PlainPart("subgroup", variables, data, {"per_row": False})]


def _labels(keys: Keys) -> list[dict[str, Any]]:
    first = np.unique(keys.subgroup, return_index=True)[1]
    rows = keys.values[keys.subgroup_roles].iloc[first].astype(object).to_numpy().tolist()
    return [dict(zip(keys.subgroup_roles, each, strict=True)) for each in rows]
