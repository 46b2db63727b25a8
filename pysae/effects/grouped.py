"""An effect for each group of rows: ``(1|state)``."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from pysae.arrays import Ints
from pysae.effects.base import Effect
from pysae.effects.mixed_model import MixedModel, SdParameter, SharedBlock
from pysae.effects.plain import PlainContext, PlainPart
from pysae.errors import InputError, listing
from pysae.priors.parameters import Kind, Name, Parameter

MAX_GROUPS = 1000


@dataclass(frozen=True)
class Grouped(Effect):
    """The groups are the combinations of the columns ``by``."""

    feature = "grouped effects"
    by: tuple[str, ...]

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
        if len(levels) > MAX_GROUPS:
            raise InputError(
                f"(1|{self.name}) has {len(levels):,} groups, over the limit of {MAX_GROUPS:,}. "
                "Use larger groups."
            )
        group = levels.get_indexer(rows)
        self._require_distinct(group, model)
        names = [Name.of("group_effect", group=f"{self.name} {':'.join(each)}") for each in levels]
        identity, sd = np.eye(len(names)), SdParameter(Name.of("group_sd", grouping=self.name))
        block = SharedBlock(names, identity[group], identity, sd)
        unseen = [":".join(each) for each in levels.delete(np.unique(group[model.survey.sampled]))]
        note = f"No sampled row has {self.name} {listing(unseen)}, so that effect is a new draw."
        return replace(
            model, shared=[*model.shared, block], notes=[*model.notes, *[note] * bool(unseen)]
        )

    def plain(self, context: PlainContext) -> list[PlainPart]:
        blocks = {
            b.sd_parameter.name: b
            for b in context.model.shared
            if b.sd_parameter.name.stem == "group_sd"
        }
        name = Name.of("group_sd", grouping=self.name)
        n, columns = list(blocks).index(name) + 1, blocks[name].columns
        data = {
            f"n_groups_{n}": columns.shape[1],
            f"group_{n}": columns.argmax(axis=1) + 1,
            f"group_overlap_{n}": context.overlap(columns),
            f"group_information_{n}": context.between @ columns,
        }
        variables = {f"group_sd_{n}": name, f"group_effect_{n}": blocks[name].names}
        return [PlainPart("grouped", variables, data, {"n": n})]

    def _require_distinct(self, group: Ints, model: MixedModel) -> None:
        """Two effects on the same groups have only their variances' sum identified."""
        sampled = model.survey.sampled
        others = {
            str(each.sd_parameter.name): each.columns.argmax(axis=1)
            for each in model.shared
            if each.sd_parameter.name.stem == "group_sd"
        }
        if model.area_effects:
            others["area_sd"] = model.survey.keys.codes("area")
        if model.row_effect:
            others[model.row_effect.sd_parameters[0].name.stem] = np.arange(len(group))
        own = pd.factorize(group[sampled])[0]
        for name, other in others.items():
            if np.array_equal(own, pd.factorize(other[sampled])[0]):
                raise InputError(
                    f"(1|{self.name}) groups the sampled rows just as the effect of {name} does, "
                    "so the two cannot be told apart. Take it out of the formula."
                )
