"""Bayes where `LatentModel.at` is an approximation that takes several sweeps.

To save calls of it, the parameters are sampled from an interpolant of their log-likelihood. If
that passes its test, the draws are split into strata of close values, and each stratum's effects
are drawn at one of its members. If not, the draws serve as proposals for independence Metropolis.
"""

from collections.abc import Callable, Iterator

import numpy as np

from pysae.arrays import Floats, Ints
from pysae.engines.interface import Approximation, ApproximationError, SamplerSettings
from pysae.engines.sparse import metropolis
from pysae.engines.sparse.chains import Chains
from pysae.engines.sparse.interpolation import Interpolant, n_terms
from pysae.engines.sparse.parameters import ParameterPosterior, Point
from pysae.engines.sparse.proposal import Proposal
from pysae.latent.accuracy import errors_of_estimates

NAME = "expectation propagation"
MOST_ERROR = 0.2
# An error of this SD in a log density moves no posterior mean by more than so many SDs.
_MOST_INTERPOLATION_ERROR, _MOST_MISS = 0.05, 2.0
_N_CHECKED, _MOST_TESTED, _MOST_STARTS, _MOST_THINNING = 4, 64, 64, 30
_MOST_ROUNDS, _MOST_EVALUATIONS = 6, 600
_FAILED = f"{NAME} did not converge at some likely values of the parameters"

LogDensity = Callable[[Floats], Floats]


class _Search:
    """The log posterior at some points, the ``interpolant`` of those, and a ``frame`` around it."""

    def __init__(self, posterior: ParameterPosterior, rng: np.random.Generator) -> None:
        (centre, root, _), sites = posterior.mode()
        self._posterior, self._rng, self.frame = posterior, rng, Proposal(centre, root)
        self._starts, self.n_terms = [(centre, sites)], n_terms(len(centre))
        self._points, self._logs = np.empty((0, len(centre))), np.empty(0)
        # The first points spread from the mode to where the posterior's rarest draws will lie.
        size, n = len(centre), 5 * self.n_terms // 4 + 4
        directions = rng.standard_normal((n, size))
        radii = np.linspace(max(size**0.5 - 1.5, 0.2), size**0.5 + 2.5, n)
        spread = directions * (radii / np.linalg.norm(directions, axis=1))[:, None]
        self._evaluate(centre + np.vstack([spread, 5 * np.eye(size), -5 * np.eye(size)]) @ root.T)

    def at(self, free: Floats) -> Point | None:
        """It starts from the sites of a near point."""
        offsets = np.transpose([each for each, _ in self._starts] - free)
        nearest = np.linalg.norm(np.linalg.solve(self.frame.root, offsets), axis=0).argmin()
        point = self._posterior.at(free, self._starts[nearest][1])
        if point and len(self._starts) < _MOST_STARTS:
            self._starts.append((free, point.conditional.sites))
        return point

    def required(self, free: Floats) -> Point:
        if not (point := self.at(free)):
            raise ApproximationError(_FAILED)
        return point

    def _evaluate(self, points: Floats) -> Floats:
        logs = np.array([each.log_density if each else -np.inf for each in map(self.at, points)])
        self._points = np.vstack([self._points, points[np.isfinite(logs)]])
        self._logs = np.append(self._logs, logs[np.isfinite(logs)])
        return logs

    def _interpolate(self) -> None:
        if len(self._points) < self.n_terms:
            raise ApproximationError(_FAILED)
        prior, smooth = self._posterior.log_prior, self._posterior.smooth_coordinates
        points, logs = self._points, self._logs
        log_likelihood = Interpolant(smooth(points), logs - prior(points), logs.max() - logs)
        self.interpolant: LogDensity = lambda free: prior(free) + log_likelihood(smooth(free))
        self.frame = self.frame.refined(self.interpolant, self._rng, 3000)

    def chain(self, n_draws: int) -> Floats:
        """From the interpolant, by independence Metropolis, thinned until nearly independent."""
        thinning = int(min(4 / self.frame.efficiency - 1, _MOST_THINNING))
        proposed = self.frame.draw(self._rng, thinning * (n_draws + 20))
        weights = (self.interpolant(proposed) - self.frame.log_density(proposed)).tolist()
        state, states = 0, []
        for k, slack in enumerate(self._rng.exponential(size=len(weights)).tolist()):
            state = k if weights[k] + slack > weights[state] else state
            states.append(state)
        return np.asarray(proposed[states[::thinning][-n_draws:]])

    def tested_draws(self, sampler: SamplerSettings) -> tuple[Floats | None, float]:
        """The chains' draws from an interpolant that passes its test, if any does; and its error.

        Each round tests it at some typical draws and the most extreme ones, and learns from those.
        """
        for _ in range(_MOST_ROUNDS):
            self._interpolate()
            # With so many terms it is never accurate enough, and one round makes a good proposal.
            is_last = len(self._points) > _MOST_EVALUATIONS
            n_draws = sampler.draws if 2 * self.n_terms < _MOST_EVALUATIONS else 100
            free = np.vstack([self.chain(n_draws) for _ in range(sampler.chains)])
            strata = _strata(free / self.frame.sds, min(self.n_terms + 4, _MOST_TESTED))
            typical = [self._rng.choice(each) for each in strata]
            whitened = np.linalg.solve(self.frame.root, free.T)
            points = free[[*typical, *whitened.argmin(axis=1), *whitened.argmax(axis=1)]]
            misses = (self._evaluate(points) - self.interpolant(points)).clip(-1e3)
            misses -= np.median(misses)
            error = float(misses[: len(typical)].std())
            if (
                error < _MOST_INTERPOLATION_ERROR
                and abs(misses).max() < _MOST_MISS
                and n_draws == sampler.draws
            ):
                return free, error
            if is_last:
                break
            self._evaluate(self.frame.draw(self._rng, self.n_terms // 2))
        return None, error


def sample(
    posterior: ParameterPosterior,
    chains: Chains,
    sampler: SamplerSettings,
    rng: np.random.Generator,
) -> Approximation:
    search, survey = _Search(posterior, rng), posterior.latent.model.survey
    free, error = search.tested_draws(sampler)
    if free is not None:
        chains.values[:] = [*map(posterior.values, free)]
        # A small table has a wide posterior, but is cheap.
        n_strata = 16 * len(posterior.names) + min(20_000 // len(survey.direct), 400)
        for draws in _strata(free / search.frame.sds, n_strata):
            chains.draw_effects(draws, search.required(free[rng.choice(draws)]).conditional, rng)
    else:
        efficiency = min(np.exp(-(min(error, 2) ** 2)), 10 * search.frame.efficiency)
        n_steps = metropolis.steps_for(0.4 * max(sampler.draws, 500), efficiency, sampler)
        for chain in range(sampler.chains):
            free = search.chain(10 + n_steps)
            metropolis.run_chain(
                search.required, free, search.interpolant(free), 10, chains, chain, rng
            )
    assert free is not None
    checked = [free[rng.choice(each)] for each in _strata(free / search.frame.sds, _N_CHECKED)]
    errors = np.mean([errors_of_estimates(search.required(x).conditional) for x in checked], axis=0)
    if (worst := float(errors.max())) <= MOST_ERROR:
        return Approximation(NAME, worst)
    where = survey.keys.take(survey.sampled).where(errors > MOST_ERROR)
    return Approximation(
        NAME,
        worst,
        f"{NAME} may be off by {worst:.2g} SDs for {where}, where the cases are too few for it",
    )


def _strata(points: Floats, n: int) -> Iterator[Ints]:
    """The points' indices in ``n`` sets of about one size, each split along its widest axis."""

    def split(indices: Ints, n: int) -> Iterator[Ints]:
        if n == 1:
            yield indices
            return
        ordered = indices[np.argsort(points[indices, points[indices].var(axis=0).argmax()])]
        cut = len(indices) * (n // 2) // n
        yield from split(ordered[:cut], n // 2)
        yield from split(ordered[cut:], n - n // 2)

    return split(np.arange(len(points)), min(n, len(points)))
