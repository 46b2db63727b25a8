"""A mixed model's priors, on the standardised scale."""

import numpy as np

from pysae.arrays import Floats
from pysae.effects.mixed_model import MixedModel
from pysae.latent.standardising import Standardised
from pysae.priors.standardised import SdPrior, coefficient_prior, half_normal


def sd_priors(model: MixedModel, scaled: Standardised) -> list[SdPrior]:
    priors = []
    for sd_parameter in model.free_sds:
        component = scaled.components[sd_parameter]
        noise = np.nanmedian(scaled.sampling_variance[model.outcome == sd_parameter.outcome])
        # The SD whose square is one standard error from zero.
        detectable_sd = float(np.sqrt(noise) * (2 / component.information) ** 0.25)
        prior = model.priors.of(sd_parameter.name) or half_normal(component.unit)
        priors.append(SdPrior(prior, component.unit, detectable_sd))
    return priors


def prior_rows(model: MixedModel, scaled: Standardised) -> Floats:
    priors = [model.priors.of(name) for name in model.design.names]
    return coefficient_prior(priors, scaled.fixed_directions, scaled.to_user)
