"""An area effect that leaves room for outliers."""

from dataclasses import dataclass, replace

from pysae.effects.area import AreaEffect
from pysae.effects.plain import PlainContext, PlainPart

# Lange, Little and Taylor's (1989) choice. A few outliers could not estimate it.
DEGREES_OF_FREEDOM = 4


@dataclass(frozen=True)
class HeavyTailedAreaEffect(AreaEffect):
    """It is added as the normal effect of the same scale, for which the plain form stands in."""

    feature = "Student-t effects"

    def words(self) -> dict[str, str]:
        tails = f"Student-t on {DEGREES_OF_FREEDOM} df with scale area_sd"
        return {"area effect": f"{tails}, one for each {self.area}"}

    def plain(self, context: PlainContext) -> list[PlainPart]:
        (part,) = super().plain(context)
        settings = {**part.settings, "df": DEGREES_OF_FREEDOM}
        return [replace(part, template="area_t", settings=settings)]
