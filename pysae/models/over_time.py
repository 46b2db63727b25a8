"""The three switches of a model over time, which several families share."""

from dataclasses import dataclass, replace

from pysae.errors import require_choice, require_switch
from pysae.models.mixed import effects
from pysae.models.mixed.parts import MixedModel


@dataclass(frozen=True)
class TimeTerms:
    area_effect: bool
    random_walk: bool
    interaction: str

    def __post_init__(self) -> None:
        require_switch("area_effect", self.area_effect)
        require_switch("random_walk", self.random_walk)
        require_choice("interaction", self.interaction, ("by_time", "pooled", "none"))

    def added_to(self, model: MixedModel) -> MixedModel:
        survey = model.survey
        walks, correlation = effects.random_walks(survey) if self.random_walk else ([], None)
        row_effect, notes = effects.interaction(survey, self.interaction)
        return replace(
            model,
            shared=[*model.shared, *walks],
            walk_correlation=correlation,
            area_effects=effects.area_intercepts(survey) if self.area_effect else None,
            row_effect=row_effect,
            notes=[*model.notes, *notes],
        )

    def stems(self) -> list[str]:
        wanted = {
            "time": self.random_walk,
            "area": self.area_effect,
            "interaction": self.interaction != "none",
        }
        return [stem for stem in wanted if wanted[stem]]

    def in_words(self, area: str, time: str) -> dict[str, str]:
        words = {}
        if self.area_effect:
            words["area effect"] = f"normal with SD area_sd, one for each {area}"
        if self.random_walk:
            words["time effect"] = f"a random walk from 0 with SD time_sd per unit of {time}"
        if self.interaction != "none":
            count = f"one for each {time}" if self.interaction == "by_time" else "pooled"
            words["interaction"] = f"normal in every row, with SD interaction_sd ({count})"
        return words
