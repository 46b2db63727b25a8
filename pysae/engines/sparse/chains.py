"""The sparse engine's draws, as they are filled in."""

import numpy as np

from pysae.arrays import Floats, Ints
from pysae.engines.interface import Progress, SamplerSettings
from pysae.engines.sparse.parameters import ParameterPosterior
from pysae.latent.conditional import Conditional
from pysae.programs.base import by_variable
from pysae.programs.latent.latent_program import LatentProgram


class Chains:
    """The chains are laid end to end. ``values`` has the parameters, by draw."""

    def __init__(
        self,
        program: LatentProgram,
        posterior: ParameterPosterior,
        sampler: SamplerSettings,
        progress: Progress,
    ) -> None:
        self._program, self.sampler, self._progress = program, sampler, progress
        model, n = program.model, sampler.chains * sampler.draws
        effects = [*model.shared_names, *model.area_effect_names, *model.group_effect_names]
        self._names, self._n_done = [*effects, *posterior.names], 0
        self._theta = np.empty((n, len(program.survey.direct)))
        self._effects = np.empty((len(effects), n))
        self.values = np.empty((n, len(posterior.names)))

    def draw_effects(self, draws: Ints, conditional: Conditional, rng: np.random.Generator) -> None:
        latent, sampler = self._program.latent, self.sampler
        drawn, scaled = conditional.draws(rng, len(draws)), latent.scaled
        self._theta[draws] = (scaled.centre[:, None] + scaled.scale[:, None] * drawn.theta).T
        self._effects[:, draws] = np.vstack(
            [
                scaled.to_user[:, :-1] @ drawn.coefficients + scaled.to_user[:, -1:],
                self._area_units() * drawn.of_areas,
                scaled.scale[0] * drawn.of_groups,
            ]
        )
        self._n_done += len(draws)
        for chain in range((self._n_done - len(draws)) // sampler.draws, sampler.chains):
            if (done := min(self._n_done - chain * sampler.draws, sampler.draws)) > 0:
                self._progress.advance(
                    chain, (sampler.warmup + sampler.draws) * done // sampler.draws
                )

    def _area_units(self) -> Floats:
        model, scaled = self._program.model, self._program.latent.scaled
        sds = model.area_effects.sd_parameters if model.area_effects else ()
        n_areas = len(model.area_effect_names) // max(len(sds), 1)
        return np.repeat([scaled.unit(each) for each in sds], n_areas)[:, None]

    def variables(self) -> dict[str, Floats]:
        shape = self.sampler.chains, self.sampler.draws
        others = (each.reshape(shape) for each in (*self._effects, *self.values.T))
        named = dict(zip(self._names, others, strict=True))
        return {
            "theta": self._theta.reshape(*shape, -1),
            **by_variable(self._program.outputs(), named),
        }
