"""An effect for each group of rows: ``(1|state)``."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from pysae.arrays import Ints
from pysae.effects.base import Effect
from pysae.effects.mixed_model import MixedModel, SdParameter, SharedBlock, SparseBlock
from pysae.effects.plain import PlainContext, PlainPart
from pysae.errors import InputError, listing
from pysae.linalg.fields import Field
from pysae.priors.parameters import Kind, Name, Parameter

# Each is a dense column up to here; the cost of those grows with the cube of their number.
MAX_DENSE_GROUPS = 150


@dataclass(frozen=True)
class Grouped(Effect):
    """The groups are the combinations of the columns ``by``.

    ``number`` is its place among the formula's grouped effects, from 1.
    """

    title = "grouped effects"
    by: tuple[str, ...]
    number: int

    @property
    def name(self) -> str:
        return ":".join(self.by)

    def columns(self) -> list[str]:
        return list(self.by)

    def parameters(self) -> list[Parameter]:
        return [Parameter("group_sd", Kind.SD)]

    def words(self) -> dict[str, str]:
        sd = f"group_sd[{self.name}]"
        return {f"(1|{self.name})": f"normal with SD {sd}, one for each {listing(self.by)}"}

    def added_to(self, model: MixedModel) -> MixedModel:
        rows = pd.MultiIndex.from_arrays([model.survey.category(column) for column in self.by])
        levels = rows.unique().sort_values()
        group = levels.get_indexer(rows)
        self._require_distinct(group, model)
        names = [Name.of("group_effect", group=f"{self.name} {':'.join(each)}") for each in levels]
        sd, seen = (
            SdParameter(Name.of("group_sd", grouping=self.name)),
            np.unique(group[model.survey.sampled]),
        )
        unseen = [":".join(each) for each in levels.delete(seen)]
        note = f"No sampled row has {self.name} {listing(unseen)}, so that effect is a new draw."
        model = replace(model, notes=[*model.notes, *[note] * bool(unseen)])
        if len(seen) > MAX_DENSE_GROUPS:
            block = SparseBlock(Field.independent(len(names)), group, sd, names)
            return replace(model, sparse=[*model.sparse, block])
        identity = np.eye(len(names))
        return replace(
            model, shared=[*model.shared, SharedBlock(names, identity[group], identity, sd)]
        )

    def plain(self, context: PlainContext) -> list[PlainPart]:
        n, name = self.number, Name.of("group_sd", grouping=self.name)
        block, group = _groupings(context.model)[name]
        data = {
            f"n_groups_{n}": len(block.names),
            f"group_{n}": group + 1,
            f"group_information_{n}": np.bincount(group, context.between),
        }
        if is_shared := isinstance(block, SharedBlock):
            data[f"group_overlap_{n}"] = context.overlap(np.eye(len(block.names))[group])
        variables = {f"group_sd_{n}": name, f"group_effect_{n}": block.names}
        return [PlainPart("grouped", variables, data, {"n": n, "has_overlap": is_shared})]

    def _require_distinct(self, group: Ints, model: MixedModel) -> None:
        """Two effects on the same groups have only their variances' sum identified."""
        sampled = model.survey.sampled
        others = {str(name): codes for name, (_, codes) in _groupings(model).items()}
        keys, own_sds = model.survey.keys, model.area_effects and model.area_effects.sd_parameters
        for sd in own_sds or ():
            roles = keys.subgroup_roles if sd.name.stem == "subgroup_sd" else []
            others[sd.name.stem if roles else "area_sd"] = keys.combinations("area", *roles)
        if model.row_effect:
            others[model.row_effect.sd_parameters[0].name.stem] = np.arange(len(group))
        own = pd.factorize(group[sampled])[0]
        for name, other in others.items():
            if np.array_equal(own, pd.factorize(other[sampled])[0]):
                raise InputError(
                    f"(1|{self.name}) groups the sampled rows just as the effect of {name} does, "
                    "so the two cannot be told apart. Take it out of the formula."
                )


def _groupings(model: MixedModel) -> dict[Name, tuple[SharedBlock | SparseBlock, Ints]]:
    """By SD, each grouped effect's block, and each row's group."""
    blocks: list[SharedBlock | SparseBlock] = [*model.shared, *model.sparse]
    return {
        each.sd_parameter.name: (
            each,
            each.node if isinstance(each, SparseBlock) else each.columns.argmax(axis=1),
        )
        for each in blocks
        if each.sd_parameter.name.stem == "group_sd"
    }
