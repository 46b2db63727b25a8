"""The anchored model's design, in the user's units."""

import numpy as np

from pysae.arrays import Floats, Ints, Mask
from pysae.formula.design import build_design, require_full_rank
from pysae.formula.parsing import Formula
from pysae.priors.parameters import Name
from pysae.tables.survey import Survey

SD_NAMES = (
    "time_sd",
    "drift_sd",
    "level_sd",
    "process_sd",
    "area_gap_sd",
    "decaying_gap_sd",
    "se_factor",
)


class Layout:
    """``truth`` and ``gap`` are the fixed columns, by sorted row; the survey has their sum.

    ``steps`` turns standard normals into a walk, by time, that is 0 at the first anchor time.
    """

    def __init__(
        self, survey: Survey, formula: Formula, anchor: Floats, anchor_se: Floats, *, has_pull: bool
    ) -> None:
        self.anchor, self.anchor_se, self.anchored = anchor, anchor_se, ~np.isnan(anchor)
        self._area, self._time = survey.keys.codes("area"), survey.keys.times
        self.times = np.unique(self._time)
        self.origin = self._time[self.anchored].min()
        ends = self.times[1:]
        passed = (self.times[:, None] >= ends).astype(float) - (self.origin >= ends)
        self.steps = passed * np.sqrt(np.diff(self.times))

        self.design = design = build_design(formula, survey)
        informative = survey.sampled | self.anchored
        # A row that is only to be predicted shapes nothing.
        shaping = informative | survey.from_format_1
        at_origin = design.fixed[self._row_nearest_origin(shaping)]
        columns: dict[Name, Floats] = {}
        for name, level in zip(design.names, at_origin.T, strict=True):
            columns[Name("level", name.labels)] = level
        # A covariate that never changes within an area can only speak of its level.
        for name, change in zip(design.names, (design.fixed - at_origin).T, strict=True):
            if change[shaping].any():
                columns[name] = change
        columns[Name("trend")] = self._time - self.origin
        if has_pull:
            columns |= {k: v for k, v in self._pulls().items() if v[informative].any()}
        self.names = [*columns, Name("national_gap")]
        self.truth = np.column_stack([*columns.values(), np.zeros(len(anchor))])
        self.gap = np.zeros(self.truth.shape)
        self.gap[:, -1] = 1
        seen = np.vstack([(self.truth + self.gap)[survey.sampled], self.truth[self.anchored]])
        require_full_rank(seen, [str(name) for name in self.names])

    def _row_nearest_origin(self, preferred: Mask) -> Ints:
        order = np.lexsort([np.abs(self._time - self.origin), ~preferred, self._area])
        return np.asarray(order[np.unique(self._area, return_index=True)[1]][self._area])

    def _pulls(self) -> dict[Name, Floats]:
        """Each anchor pulls from its own time until the area's next one."""
        after, before = np.zeros((2, len(self.anchor)))
        distance_so_far = np.zeros(self._area.max() + 1)
        is_first = np.ones(len(distance_so_far), dtype=bool)
        for time in np.unique(self._time[self.anchored]):
            rows = self.anchored & (self._time == time)
            areas, anchors = self._area[rows], self.anchor[rows]
            # A later anchor may cover only some areas, which keep their mean distance from all.
            placed = ~is_first[areas] | is_first[areas].all()
            distance = anchors - (anchors - distance_so_far[areas])[placed].mean()
            change, first = np.zeros((2, len(distance_so_far)))
            change[areas], first[areas] = (
                distance - distance_so_far[areas],
                distance * is_first[areas],
            )
            after += change[self._area] * np.maximum(self._time - time, 0)
            before += first[self._area] * np.maximum(time - self._time, 0)
            distance_so_far[areas], is_first[areas] = distance, False
        return {Name.of("pull", side="after"): after, Name.of("pull", side="before"): before}
