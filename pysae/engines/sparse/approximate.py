"""Bayes where `LatentModel.at` is costly: for counts, and for large tables in space and time.

To save calls of it, the parameters are sampled from an interpolant of their log-likelihood. If
that fails its test, its draws are resampled with importance weights. The draws are then split into
strata of close values, and each stratum's effects are drawn at one of its members.
"""

from collections.abc import Callable, Iterator

import numpy as np
from scipy.special import softmax

from pysae.arrays import Floats, Ints
from pysae.engines.interface import Approximation, ApproximationError, SamplerSettings
from pysae.engines.sparse.chains import Chains
from pysae.engines.sparse.interpolation import Interpolant
from pysae.engines.sparse.parameters import ParameterPosterior, Point
from pysae.engines.sparse.proposal import Proposal
from pysae.engines.sparse.scoring import scored_mode
from pysae.engines.sparse.warm_starts import WarmStarts
from pysae.latent.accuracy import errors_of_estimates

NAME, INTERPOLATION = "expectation propagation", "interpolation of the likelihood"
MOST_ERROR = 0.2
# An error of this SD in a log density moves no posterior mean by more than so many SDs. Each
# further round of points is allowed more, since the alternative costs thousands of points.
_MOST_INTERPOLATION_ERRORS, _MOST_MISS = (0.05, 0.1, 0.15, 0.2), 2.0
_N_CHECKED, _MOST_PROPOSED = 4, 50_000
_FEWEST_STRATA, _PRODUCTS_FOR_STRATA = 16, 1e10
_FEWEST_EFFECTIVE, _MOST_PER_EFFECTIVE = 400, 5
_FAILED = "the model could not be solved at some likely values of the parameters"

LogDensity = Callable[[Floats], Floats]


class _Search:
    """The log posterior at some points, the ``interpolant`` of those, and a ``frame`` around it."""

    def __init__(self, posterior: ParameterPosterior, rng: np.random.Generator) -> None:
        if not (found := scored_mode(posterior)):
            raise ApproximationError(_FAILED)
        (mode, root), self._starts = found, WarmStarts()
        self._posterior, self._rng, self.frame = posterior, rng, Proposal(mode.free, root)
        smooth, size = posterior.smooth_coordinates, len(root)
        spans = (smooth(mode.free + root.T) - smooth(mode.free - root.T)) / 2
        # The coordinates of an SD near zero hardly move, and neither do the sites.
        whitening = np.linalg.inv(np.linalg.cholesky(spans.T @ spans + 1e-4 * np.eye(size)))
        self._to_starts: Callable[[Floats], Floats] = lambda free: whitening @ smooth(free)
        self._known: list[tuple[Floats, float, Floats]] = []
        self._information = posterior.information(mode)
        self._keep(mode)
        # The first points lie where the rarest draws of each parameter will.
        axes = root @ root.T / self.frame.sds[:, None]
        self._evaluate(mode.free + 3 * np.vstack([axes, -axes]))
        n_further = posterior.latent.affordable(min(2 * size, 20) + 12, 0, _PRODUCTS_FOR_STRATA / 2)
        self._evaluate(self.frame.draw(rng, n_further))

    def at(self, free: Floats) -> Point | None:
        start = self._starts.near(self._to_starts(free))
        point = self._posterior.at(free, start)
        return self._posterior.at(free) if start and not point else point

    def required(self, free: Floats) -> Point:
        if not (point := self.at(free)):
            raise ApproximationError(_FAILED)
        return point

    def _keep(self, point: Point | None) -> float:
        if not point:
            return -np.inf
        if sites := point.conditional.next_sites:
            self._starts.add(self._to_starts(point.free), sites)
        gradient = self._posterior.likelihood_gradient(point)
        self._known.append((point.free, point.log_density, gradient))
        return point.log_density

    def _evaluate(self, points: Floats) -> Floats:
        return np.array([self._keep(self.at(each)) for each in points])

    def _interpolate(self) -> None:
        points, logs, gradients = map(np.array, zip(*self._known, strict=True))
        if len(points) <= points.shape[1]:
            raise ApproximationError(_FAILED)
        prior, smooth = self._posterior.log_prior, self._posterior.smooth_coordinates
        known = points, logs - prior(points), gradients, logs.max() - logs
        fitted = Interpolant(smooth, self._information, *known)
        self.interpolant: LogDensity = lambda free: prior(free) + fitted(free)
        n_points = max(3000, 15 * points.shape[1] ** 2)
        self.frame = self.frame.refined(self.interpolant, self._rng, n_points)

    def chain(self, n_draws: int) -> Floats:
        """From the interpolant, by independence Metropolis, thinned until nearly independent."""
        thinning = int(min(4 / self.frame.efficiency - 1, max(_MOST_PROPOSED / n_draws, 10)))
        proposed = self.frame.draw(self._rng, thinning * (n_draws + 20))
        weights = (self.interpolant(proposed) - self.frame.log_density(proposed)).tolist()
        state, states = 0, []
        for k, slack in enumerate(self._rng.exponential(size=len(weights)).tolist()):
            state = k if weights[k] + slack > weights[state] else state
            states.append(state)
        return np.asarray(proposed[states[::thinning][-n_draws:]])

    def _beyond_known(self, free: Floats) -> Ints:
        """Each parameter's most extreme draws, if they go further than any point so far."""
        smooth = self._posterior.smooth_coordinates
        known, drawn = smooth(np.array([each[0] for each in self._known])), smooth(free)
        known, drawn = np.hstack([known, -known]), np.hstack([drawn, -drawn])
        is_new = drawn.max(axis=0) > known.max(axis=0) + 0.1 * drawn.std(axis=0)
        return np.unique(drawn.argmax(axis=0)[is_new])

    def tested_draws(self, sampler: SamplerSettings) -> tuple[Floats, float] | None:
        """The chains' draws from an interpolant that passes its test, if any does; and its error.

        Each round tests it at some typical draws and the most extreme ones, and learns from those.
        """
        size, latent = len(self.frame.centre), self._posterior.latent
        n_typical = latent.affordable(min(size, 10) + 20, 12, _PRODUCTS_FOR_STRATA / 2)
        for most_error in _MOST_INTERPOLATION_ERRORS:
            self._interpolate()
            free = np.vstack([self.chain(sampler.draws) for _ in range(sampler.chains)])
            typical = [self._rng.choice(each) for each in _strata(free / self.frame.sds, n_typical)]
            points = free[[*typical, *self._beyond_known(free)]]
            misses = (self._evaluate(points) - self.interpolant(points)).clip(-1e3)
            misses -= np.median(misses)
            error = float(misses[: len(typical)].std(ddof=1))
            if error < most_error and abs(misses).max() < _MOST_MISS:
                return free, error
        return None

    def resampled_draws(self, sampler: SamplerSettings) -> tuple[Floats, float]:
        """Draws that need no test; and two Monte Carlo errors of their mean, in SDs."""
        n_draws, latent = sampler.chains * sampler.draws, self._posterior.latent
        wanted = latent.affordable(max(n_draws // 2, 1000), _FEWEST_EFFECTIVE, _PRODUCTS_FOR_STRATA)
        free, logs, effective = np.empty((0, len(self.frame.centre))), np.empty(0), 0.0
        while effective < wanted and len(free) < _MOST_PER_EFFECTIVE * wanted:
            more = self.chain(wanted // 4)
            heights = [point.log_density if point else -np.inf for point in map(self.at, more)]
            free, logs = np.vstack([free, more]), np.append(logs, heights - self.interpolant(more))
            # A draw that the chain repeats is a single draw, with a larger weight.
            distinct = np.unique(free, axis=0, return_inverse=True)[1].ravel()
            effective = 1 / np.sum(np.bincount(distinct, softmax(logs)) ** 2)
        if (error := 2 / float(effective) ** 0.5) > MOST_ERROR:
            raise ApproximationError("the parameters' posterior is too irregular for it")
        steps = (np.arange(n_draws) + self._rng.random()) / n_draws
        chosen = np.searchsorted(softmax(logs).cumsum(), steps).clip(max=len(free) - 1)
        return free[self._rng.permutation(chosen)], error


def sample(
    posterior: ParameterPosterior,
    chains: Chains,
    sampler: SamplerSettings,
    rng: np.random.Generator,
) -> Approximation:
    search, survey = _Search(posterior, rng), posterior.latent.model.survey
    free, error = search.tested_draws(sampler) or search.resampled_draws(sampler)
    chains.values[:] = [*map(posterior.values, free)]
    # A small table has a wide posterior, but is cheap.
    wanted = 16 * min(len(posterior.names), 8) + min(20_000 // len(survey.direct), 400)
    n_strata = posterior.latent.affordable(wanted, _FEWEST_STRATA, _PRODUCTS_FOR_STRATA)
    for draws in _strata(free / search.frame.sds, n_strata):
        chains.draw_effects(draws, search.required(free[rng.choice(draws)]).conditional, rng)
    if not survey.counts:
        return Approximation(INTERPOLATION, error)
    checked = [free[rng.choice(each)] for each in _strata(free / search.frame.sds, _N_CHECKED)]
    errors = np.mean([errors_of_estimates(search.required(x).conditional) for x in checked], axis=0)
    if (worst := float(errors.max())) <= MOST_ERROR:
        return Approximation(NAME, max(worst, error))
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
