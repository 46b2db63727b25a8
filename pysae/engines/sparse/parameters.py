"""The marginal posterior of a latent model's parameters, on a scale where it is near normal."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from pysae.arrays import Floats
from pysae.latent.conditional import Conditional, Sites
from pysae.latent.matrices import Parameters
from pysae.latent.model import LatentModel
from pysae.linalg.mode import Mode, find_mode

_DIFFERENCE, _CURVATURE_STEP = 1e-5, 0.05
# The search for the mode backs away from this, where it could not from an infinity.
_NO_DENSITY = -1e12


@dataclass(frozen=True)
class Point:
    """``values`` are in the user's units."""

    free: Floats
    log_density: float
    values: Floats
    conditional: Conditional


class ParameterPosterior:
    """A free SD has the scale of ``standard_deviations.stan``. A free bounded parameter is its
    prior's normal score; for a correlation matrix, that is of each partial correlation.
    """

    def __init__(self, latent: LatentModel) -> None:
        self.latent, model = latent, latent.model
        self._sds = latent.sd_priors
        self._shapes = np.reshape([each.shape() for each in self._sds], (-1, 3)).T
        self._correlations = [each for each in model.correlations if not model.is_known(each)]
        self.names = [each.name for each in model.free_sds] + model.autocorrelations
        betas = [
            (*model.priors.arguments(name), *model.bounds(name)) for name in model.autocorrelations
        ]
        for correlation in self._correlations:
            (eta,), size = (
                model.priors.arguments(correlation.names[0]),
                len(correlation.sd_parameters),
            )
            self.names += correlation.names
            betas += [(*[eta + (size - 2 - a) / 2] * 2, -1, 1) for _, a, _ in correlation.pairs()]
        self._betas = np.reshape(betas, (-1, 4)).T

    def _log_sds(self, free: Floats) -> tuple[Floats, Floats]:
        """Standardised, with their slopes."""
        (knee, plateau, slope), x = self._shapes, free[..., : len(self._sds)]
        below = special.expit(-x)
        logs = knee + 0.15 * x - plateau * below - slope * np.logaddexp(0, -x)
        return logs, 0.15 + plateau * below * (1 - below) + slope * below

    def log_prior(self, free: Floats) -> Floats:
        """Of points along the last axis. It is nil so far out that the algebra would fail."""
        (logs, slopes), scores = self._log_sds(free), free[..., len(self._sds) :]
        sds = np.moveaxis(np.exp(logs.clip(-30, 30)), -1, 0)
        prior = sum(each.log_density(sd) for each, sd in zip(self._sds, sds, strict=True))
        prior += np.sum(logs + np.log(slopes), axis=-1) - np.sum(scores**2, axis=-1) / 2
        is_far = (np.abs(logs) > 30).any(axis=-1) | (np.abs(scores) > 8).any(axis=-1)
        return np.where(is_far, -np.inf, prior)

    def smooth_coordinates(self, free: Floats) -> Floats:
        """The log-likelihood is nearly quadratic in these, for it levels off near a bound."""
        floors = np.log([0.4 * each.detectable_sd for each in self._sds])
        logs, shares = np.logaddexp(2 * self._log_sds(free)[0], 2 * floors), self._shares(free)
        return np.concatenate([logs, special.logit(0.03 + 0.94 * shares)], axis=-1)

    def _shares(self, free: Floats) -> Floats:
        """Where each bounded parameter lies, from 0 at its lower bound to 1 at its upper."""
        (a, b), scores = self._betas[:2], free[..., len(self._sds) :]
        return np.asarray(special.betaincinv(a, b, special.ndtr(scores)))

    def values(self, free: Floats) -> Floats:
        """The parameters at one point, in the user's units."""
        (low, high), matrices = self._betas[2:], self.latent.matrices
        bounded = low + (high - low) * self._shares(free)
        sds = np.exp(self._log_sds(free)[0]).tolist()
        return np.array(
            [*map(matrices.to_user, matrices.model.free_sds, sds), *self._from_partial(bounded)]
        )

    def _parameters(self, values: Floats) -> Parameters:
        return self.latent.matrices.parameters(dict(zip(self.names, values, strict=True)))

    def at(self, free: Floats, start: Sites | None = None) -> Point | None:
        """None where the prior is nil or the algebra fails."""
        if (prior := float(self.log_prior(free))) == -np.inf:
            return None
        values = self.values(free)
        try:
            with np.errstate(divide="raise", invalid="raise"):
                conditional = self.latent.at(self._parameters(values), start=start)
                return Point(free, prior + conditional.log_marginal, values, conditional)
        except (np.linalg.LinAlgError, FloatingPointError):
            return None

    def _nearby(self, point: Point) -> list[Parameters]:
        steps = _DIFFERENCE * np.eye(len(point.free))
        return [self._parameters(self.values(point.free + step)) for step in steps]

    def likelihood_gradient(self, point: Point) -> Floats:
        changes = np.array([*map(point.conditional.change_towards, self._nearby(point))])
        return np.asarray(changes / _DIFFERENCE)

    def information(self, point: Point) -> Floats:
        """About the curvature of the log-likelihood."""
        return point.conditional.average_information(self._nearby(point)) / _DIFFERENCE**2

    def start(self) -> Floats:
        """Each SD starts at a third of the data's."""
        sds = ((np.log(1 / 3) - self._shapes[0]) / 0.15).clip(0)
        return np.append(sds, [0] * self._betas.shape[1])

    def within_reach(self, free: Floats, step: Floats) -> Floats:
        """The step, shortened until no log SD and no normal score moves by much more than 1."""
        n = len(self._sds)
        moves = np.append(self._log_sds(free)[1] * step[:n], step[n:])
        return np.asarray(step / max(np.abs(moves).max(), 1))

    def mode(self) -> Mode:
        def density(free: Floats) -> tuple[float, Floats]:
            if not (point := self.at(free)):
                return _NO_DENSITY, np.zeros(len(free))
            rises = self.log_prior(free + _DIFFERENCE * np.eye(len(free))) - self.log_prior(free)
            return point.log_density, rises / _DIFFERENCE + self.likelihood_gradient(point)

        return find_mode(density, self.start(), _CURVATURE_STEP)

    def _from_partial(self, bounded: Floats) -> Floats:
        values, first = bounded.copy(), len(self.latent.model.autocorrelations)
        for correlation in self._correlations:
            size, own = (
                len(correlation.sd_parameters),
                slice(first, first := first + len(correlation.names)),
            )
            partial, upper = np.eye(size), np.triu_indices(size, 1)
            partial[upper] = bounded[own]
            left = np.cumprod(np.vstack([np.ones(size), np.sqrt(1 - partial[:-1] ** 2)]), axis=0)
            values[own] = ((partial * left).T @ (partial * left))[upper]
        return values
