"""The description of the anchored model."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from pysae.arrays import Floats
from pysae.effects.intervals import require_several_times
from pysae.errors import InputError, require_switch, require_text
from pysae.models.anchored.anchored_program import AnchoredProgram
from pysae.models.anchored.layout import SD_NAMES, Layout
from pysae.models.base import FormulaModel
from pysae.models.specification import Specification, bayes_only
from pysae.priors.parameters import Kind, Parameter, Prior
from pysae.priors.settings import Priors
from pysae.sampling.base import SamplingModel
from pysae.sampling.link_scale import require_in_range
from pysae.tables.cells import numbers
from pysae.tables.keys import Keys
from pysae.tables.reading import Table
from pysae.tables.survey import Survey, require_positive


@dataclass(frozen=True, kw_only=True)
class Anchored(FormulaModel):
    """The truth starts from a census, and the survey is a biased measure of it.

    Use it wherever an earlier census or a large survey measured the same thing.

    Parameters
    ----------
    formula, area, se, var, moe, moe_level, priors, size, out_of, gvf
        As in `FayHerriot`, without splines. The truth moves with the change in each covariate.
    time
        The column of times. The prior on the national gap's drift takes their unit for a year.
    anchor
        The column that holds the census in its own times' rows, and is blank elsewhere.
    anchor_se
        Its standard errors; without them it is exact.
    pull
        Whether areas move toward the mean as time passes.
    transform
        ``"log"`` unless given.

    Examples
    --------
    >>> model = Anchored(
    ...     "median ~ log(income)", area="state", time="year", se="se", anchor="census"
    ... )
    """

    _name = "anchored"

    time: str
    anchor: str
    anchor_se: str | None = None
    pull: bool = True
    transform: str = "log"

    @property
    def _key_columns(self) -> dict[str, str]:
        return {"area": self.area, "time": self.time}

    @property
    def _anchor_columns(self) -> list[str]:
        return [self.anchor, *([] if self.anchor_se is None else [self.anchor_se])]

    def _specify(self) -> Specification:
        require_switch("pull", self.pull)
        for column in self._anchor_columns:
            require_text("anchor", column)
        if () not in self._formula.require_fixed("The anchored model").terms:
            raise InputError(
                "The anchored model needs an intercept. Take the 0 out of its formula."
            )
        if self.anchor in self._formula.columns():
            raise InputError(f"{self.anchor} is the anchor. Take it out of the formula.")
        sampling, priors = (
            self._sampling(self._anchor_columns),
            Priors(self.priors, self._parameters()),
        )
        if priors.is_paper:
            raise InputError('No paper has priors for this model. Use "default", or set your own.')
        return Specification(
            title="Anchored model",
            key_columns=self._key_columns,
            equations=self._equations(sampling),
            priors=priors,
            build=self._build,
            predictors=self._formula.columns(),
            responses=[*sampling.columns(), *self._anchor_columns],
            anchors=self._anchor_columns,
            survey_errors=sampling.survey_errors(),
            refusals=bayes_only(self._name),
        )

    def _build(self, table: Table, priors: Priors) -> AnchoredProgram:
        table.require([*self._anchor_columns, *self._formula.columns()])
        survey = self._sampling().read(table, self._key_columns)
        require_several_times(survey)
        layout = Layout(survey, self._formula, *self._read_anchors(survey), has_pull=self.pull)
        return AnchoredProgram(survey, layout, priors)

    def _read_anchors(self, survey: Survey) -> tuple[Floats, Floats]:
        """The anchors and their standard errors, on the model's scale."""
        frame, keys, transform = survey.table.frame, survey.keys, survey.transform
        anchor = numbers(frame[self.anchor], keys.where)
        present = ~np.isnan(anchor)
        if len(np.unique(anchor[present])) < 3:
            raise InputError(
                f"{self.anchor} needs values for at least three areas. Put the census in the rows "
                f"of its own {self.time}; those rows may have a blank estimate."
            )
        self._require_unrepeated(anchor, keys)
        require_in_range(anchor, self.anchor, transform, survey)
        if (edge := present & ~np.isfinite(transform.slope(anchor))).any():
            raise InputError(
                f"{self.anchor} is at the end of its range for {keys.where(edge)}, which the "
                f"{transform.name} transform cannot anchor on. Leave it blank there."
            )
        se = np.zeros(len(anchor))
        if self.anchor_se is not None:
            se = numbers(frame[self.anchor_se], keys.where)
            # Zero says that this anchor is exact.
            require_positive(self.anchor_se, np.where(present & (se != 0), se, 1), present, keys)
        return transform.forward(anchor), se * transform.slope(anchor)

    def _require_unrepeated(self, anchor: Floats, keys: Keys) -> None:
        """A join on the area alone copies the census into every time's rows."""
        times = keys.levels("time")
        grid = np.full((len(times), len(keys.levels("area"))), np.nan)
        grid[keys.codes("time"), keys.codes("area")] = anchor
        for a, b in pairwise(np.flatnonzero(~np.isnan(grid).all(axis=1))):
            changes = (grid[b] - grid[a])[~np.isnan(grid[b] + grid[a])]
            if len(changes) > 1 and not changes.any():
                raise InputError(
                    f"{self.anchor} is the same in {times[a]} and {times[b]} for every area. Give "
                    f"it only in the rows of its own {self.time}, and leave it blank elsewhere."
                )

    def _parameters(self) -> list[Parameter]:
        coefficients = ["level", "coefficient", "trend", *["pull"] * self.pull, "national_gap"]
        defaults = {"se_factor": Prior("inv_gamma_variance", (10.0, 10.0))}
        return [
            *map(Parameter, coefficients),
            *(Parameter(name, Kind.SD, defaults.get(name)) for name in SD_NAMES),
            Parameter("gap_autocorrelation", Kind.AUTOCORRELATION, Prior("beta", (8.0, 2.0))),
            Parameter("sampling_autocorrelation", Kind.AUTOCORRELATION, Prior("beta", (2.0, 4.0))),
        ]

    def _equations(self, sampling: SamplingModel) -> list[str]:
        pull = "the anchor's distance from the mean, times the time since"
        moves = {
            "national change": "a trend, and a random walk with SD time_sd",
            "covariate change": f"a regression on the change in {self._formula.in_words(False)}",
            **({"pull": pull} if self.pull else {}),
            "area walk": f"for each {self.area}, a random walk with SD process_sd",
        }
        row = f"[{self.area}, {self.time}]"
        theta, survey = (sampling.link.around(name + row) for name in ("theta", sampling.response))
        exactness = f"with the standard error in {self.anchor_se}" if self.anchor_se else "exactly"
        return [
            f"theta equals {self.anchor} at its times, {exactness}",
            f"{theta} = level at the anchor + {' + '.join(moves)}",
            *(f"  {name}: {words}" for name, words in moves.items()),
            f"{survey} = {theta} + national gap + area gap + sampling error",
            "  national gap: drifts as a random walk with SD drift_sd, about 1% a year unless set",
            "  area gap: a constant with SD area_gap_sd, and an AR(1) with SD decaying_gap_sd",
            f"  sampling error: {sampling.words()} times se_factor, autocorrelated",
        ]
