"""The three switches that the longitudinal and multivariate models share."""

from pysae.effects.base import Effect
from pysae.effects.temporal import Interaction, RandomWalk
from pysae.errors import require_choice, require_switch


def effects_over_time(
    area: Effect,
    time: str,
    area_effect: bool,
    random_walk: bool,
    interaction: str,
    by_outcome: bool = False,
) -> list[Effect]:
    require_switch("area_effect", area_effect)
    require_switch("random_walk", random_walk)
    require_choice("interaction", interaction, ("by_time", "pooled", "none"))
    return [
        *[area] * area_effect,
        *[RandomWalk(time, by_outcome)] * random_walk,
        *[Interaction(time, interaction == "by_time", by_outcome)] * (interaction != "none"),
    ]
