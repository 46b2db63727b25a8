"""Effects over time: one that all areas share, one for each row, and each area's own process."""

from dataclasses import dataclass, replace
from itertools import compress

import numpy as np

from pysae.arrays import Floats, Mask
from pysae.effects.base import (
    Effect,
    between_outcomes,
    covariance,
    covariance_names,
    covariance_parameters,
)
from pysae.effects.intervals import elapsed_times, serial_correlation, shortest_interval
from pysae.effects.mixed_model import MixedModel, RowBlock, SharedBlock
from pysae.effects.plain import Names, PlainContext, PlainPart
from pysae.errors import listing
from pysae.priors.parameters import Kind, Name, Parameter
from pysae.tables.survey import Survey


@dataclass(frozen=True)
class RandomWalk(Effect):
    """From zero, with steps of variance ``time_sd^2`` for each unit of time elapsed.

    Times before the origin, which are all unsampled, are reached by walking backwards from it.
    """

    title = "a random walk"
    time: str
    by_outcome: bool = False

    def parameters(self) -> list[Parameter]:
        return covariance_parameters("time", self.by_outcome)

    def words(self) -> dict[str, str]:
        walk = f"a random walk from 0 with SD time_sd per unit of {self.time}"
        return {"time effect": walk + between_outcomes(self.by_outcome)}

    def added_to(self, model: MixedModel) -> MixedModel:
        survey = model.survey
        steps_to_levels, moves = _steps_to_levels(survey)
        sds, correlation = covariance(survey, "time")
        times = list(compress(survey.keys.level_values("time"), moves))
        walks = [
            SharedBlock(
                [Name.of("time_effect", time=time, outcome=outcome) for time in times],
                steps_to_levels[survey.keys.codes("time")]
                * (survey.outcome == sd.outcome)[:, None],
                steps_to_levels[moves],
                sd,
            )
            for sd, outcome in zip(sds, survey.outcome_labels, strict=True)
        ]
        return replace(model, shared=[*model.shared, *walks], walk_correlation=correlation)

    def plain(self, context: PlainContext) -> list[PlainPart]:
        survey = context.model.survey
        root, time = shortest_interval(survey) ** 0.5, survey.keys.codes("time")
        steps, times = _steps_to_levels(survey)[0] / root, survey.keys.level_values("time")
        effects = [
            [Name.of("time_effect", time=t, outcome=k) for t in times]
            for k in survey.outcome_labels
        ]
        levels = np.eye(len(times) * len(effects))[time * len(effects) + survey.outcome]
        axes, information = context.axes(steps[time], context.within)
        data = {
            "n_steps": steps.shape[1],
            "steps_taken": steps,
            "time_overlap": context.overlap(levels),
            "time_axes": axes,
            "time_information": information,
        }
        variables: dict[str, Names] = {"time_sd": Name("time_sd"), "time_effect": effects[0]}
        if self.by_outcome:
            variables = covariance_names(survey, "time") | {"time_effect": effects}
        settings = {"by_outcome": self.by_outcome}
        return [PlainPart("random_walk", variables, data, settings, {"time_sd": root})]


def _steps_to_levels(survey: Survey) -> tuple[Floats, Mask]:
    """By time and step, for steps of unit variance; and which times are not the origin."""
    elapsed = elapsed_times(survey)
    moves = np.abs(elapsed) > 1e-6 * shortest_interval(survey)
    ends = elapsed[moves]
    passed = (elapsed[:, None] * ends > 0) & (np.abs(elapsed[:, None]) >= np.abs(ends))
    return np.where(passed, np.sqrt(np.diff(np.sort(np.append(ends, 0)))), 0), moves


@dataclass(frozen=True)
class Interaction(Effect):
    """``by_time``, each sampled time has a variance, and any other time takes their mean."""

    title = "an interaction"
    time: str
    by_time: bool
    by_outcome: bool = False

    def parameters(self) -> list[Parameter]:
        return covariance_parameters("interaction", self.by_outcome)

    def words(self) -> dict[str, str]:
        count = f"one for each {self.time}" if self.by_time else "pooled"
        words = f"normal in every row, with SD interaction_sd ({count})"
        return {"interaction": words + between_outcomes(self.by_outcome)}

    def added_to(self, model: MixedModel) -> MixedModel:
        survey, notes = model.survey, list(model.notes)
        if not self.by_time:
            pooled = RowBlock.pooled(*covariance(survey, "interaction"), len(survey.direct))
            return replace(model, row_effect=pooled)
        time, labels = survey.keys.codes("time"), survey.keys.level_values("time")
        is_sampled = np.bincount(time, survey.sampled) > 0
        weights = np.eye(len(labels))[:, is_sampled]
        weights[~is_sampled] = 1 / is_sampled.sum()
        sources = [covariance(survey, "interaction", each) for each in compress(labels, is_sampled)]
        if not is_sampled.all():
            notes.append(
                f"There is no direct estimate at {listing(np.array(labels)[~is_sampled])}, so the "
                "interaction variance there is the mean of the other times' variances."
            )
        correlations = [correlation for _, correlation in sources if correlation]
        block = RowBlock([sds for sds, _ in sources], weights[time], correlations)
        return replace(model, row_effect=block, notes=notes)

    def plain(self, context: PlainContext) -> list[PlainPart]:
        survey, block = context.model.survey, context.model.row_effect
        assert block
        first = np.unique(survey.keys.codes("time"), return_index=True)[1]
        data = {"n_variances": len(block.sources), "variance_weights": block.weights[first]}
        if self.by_outcome:
            times = [dict(source[0].name.labels).get("time") for source in block.sources]
            names = [covariance_names(survey, "interaction", time) for time in times]
            variables = {stem: [each[stem] for each in names] for stem in names[0]}
            return [PlainPart("interaction_by_outcome", variables, data)]
        sds = [each.name for each in block.sd_parameters]
        named = {"interaction_sd": sds if self.by_time else sds[0]}
        return [PlainPart("interaction", named, data, {"by_time": self.by_time})]


@dataclass(frozen=True)
class AreaProcess(Effect):
    """Rao and Yu's model. ``process`` is ``"random_walk"`` or ``"ar1"``."""

    title = "an area process"
    area: str
    process: str

    def parameters(self) -> list[Parameter]:
        autocorrelation = Parameter("process_autocorrelation", Kind.AUTOCORRELATION)
        return [Parameter("process_sd", Kind.SD), *[autocorrelation] * (self.process == "ar1")]

    def words(self) -> dict[str, str]:
        kind = "a stationary AR(1)" if self.process == "ar1" else "a random walk"
        return {"area process": f"for each {self.area}, {kind} with steps of SD process_sd"}

    def added_to(self, model: MixedModel) -> MixedModel:
        return replace(model, serial=serial_correlation(model.survey, self.process, 0.0))

    def plain(self, context: PlainContext) -> list[PlainPart]:
        model = context.model
        assert model.serial
        steps, variables = model.serial.steps, {p.name: Name(p.name) for p in self.parameters()}
        data = {
            "process_gap": np.diff(
                steps, prepend=0 if self.process == "random_walk" else steps[0] - 1
            ).round(9)
        }
        settings = {"process": self.process, "least": model.serial.least_autocorrelation}
        return [PlainPart("area_process", variables, data, settings)]
