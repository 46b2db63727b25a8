"""One object for every likelihood with every effect."""

import copy
from collections.abc import Sequence
from enum import Enum
from functools import cached_property
from typing import Self

import numpy as np

from pysae.arrays import Floats
from pysae.effects.mixed_model import MixedModel
from pysae.latent import priors
from pysae.latent.conditional import Conditional, Profiled, Sites
from pysae.latent.expectation_propagation import ExpectationPropagation
from pysae.latent.intercepts import InterceptConditional, InterceptModel, has_intercepts_only
from pysae.latent.laplace import Laplace, ProfiledLaplace
from pysae.latent.matrices import ModelMatrices, Parameters
from pysae.latent.propriety import require_proper_posterior
from pysae.latent.standardising import standardise
from pysae.likelihoods.base import Likelihood
from pysae.likelihoods.normal import Normal
from pysae.priors.parameters import Name


class Method(Enum):
    """What `LatentModel.at` is asked for. The values are those of the argument ``method``.

    Bayes has a prior on the coefficients. Empirical Bayes has none, and predicts from estimates.
    """

    BAYES, EMPIRICAL_BAYES, REML, ML = "hb", "eb", "reml", "ml"


class LatentModel:
    """``model`` is the design with its effects added, and ``likelihood`` is for its sampled rows.

    ``other_parameters`` are those of a larger model that this one is part of.
    """

    def __init__(
        self, model: MixedModel, likelihood: Likelihood, other_parameters: Sequence[Name] = ()
    ) -> None:
        self.model, self.likelihood = model, likelihood
        if not model.has_effect_in_every_row:
            model.survey.refuse_controlled(
                "With no effect for each row, the regression would be forced through it. Keep the "
                "interaction."
            )
        self.scaled = standardise(model)
        model.priors.require_elements(
            [*model.design.names, *other_parameters, *(each.name for each in model.free_sds)]
        )
        require_proper_posterior(model, self.scaled)
        self.prior_rows = priors.prior_rows(model, self.scaled)
        self.sd_priors = priors.sd_priors(model, self.scaled)

    @cached_property
    def matrices(self) -> ModelMatrices:
        return ModelMatrices(self.model, self.scaled)

    @cached_property
    def intercepts(self) -> InterceptModel | None:
        """Quicker equations, for a normal panel with one effect for each area."""
        is_quick = isinstance(self.likelihood, Normal) and has_intercepts_only(self.model)
        return InterceptModel(self.matrices, self.prior_rows) if is_quick else None

    @property
    def n_products(self) -> int:
        """The multiplications in one sweep's factorisation, where those are most of its cost."""
        layout = self.matrices.layout if self.model.sparse else None
        return layout.pattern.n_products if layout else 0

    def affordable(self, wanted: int, fewest: int, budget: float) -> int:
        """As many calls of `at` as are ``wanted``, or as a ``budget`` of multiplications allows."""
        return min(wanted, max(fewest, int(budget / (self.n_products + 1))))

    def at(
        self, parameters: Parameters, method: Method = Method.BAYES, start: Sites | None = None
    ) -> Conditional:
        """The distribution of the effects given the data, and the log marginal likelihood.

        Both are exact for a normal likelihood. For any other, REML and ML use Laplace's
        approximation, and Bayes uses expectation propagation. Those iterate from ``start``, such
        as the sites of a nearby point, and raise ``LinAlgError`` if they fail.
        """
        matrices, likelihood = self.matrices, self.likelihood
        prior_rows = self.prior_rows if method is Method.BAYES else None
        if isinstance(likelihood, Normal):
            if method is Method.BAYES and self.intercepts:
                return InterceptConditional(self.intercepts, parameters)
            exact = Profiled if method is Method.ML else Conditional
            return exact(matrices, parameters, prior_rows)
        if start is None:
            own = matrices.likelihood_at(likelihood, parameters)
            start = Sites(own.rough_theta, 1 / own.rough_variance, own.rough_theta)
        if method in (Method.REML, Method.ML):
            laplace = ProfiledLaplace if method is Method.ML else Laplace
            return laplace(matrices, parameters, likelihood, start)
        return ExpectationPropagation(matrices, parameters, prior_rows, likelihood, start)

    def with_normal_likelihood(self, matrices: ModelMatrices) -> Self:
        """The same effects and scales, with the direct estimates and errors of these matrices."""
        other, scaled, seen = copy.copy(self), self.scaled, matrices.seen
        direct: Floats = matrices.at_sampled(matrices.direct[..., 0])
        variance = matrices.at_sampled(np.diagonal(matrices.errors, 0, 1, 2))
        scale = scaled.scale[seen]
        other.likelihood = Normal(scaled.centre[seen] + scale * direct, 1 / (scale**2 * variance))
        other.matrices, other.intercepts = matrices, None
        return other
