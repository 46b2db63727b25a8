"""Sites to start from, so that a call of `LatentModel.at` seldom needs a second sweep."""

import numpy as np

from pysae.arrays import Floats
from pysae.latent.conditional import Sites

_MOST_KEPT = 100
# The variances of a site's slopes, its curvatures and its own error, relative to each other.
_OF_SLOPES, _OF_CURVATURES, _OF_ERROR = 1.0, 3e-3, 1e-3


class WarmStarts:
    """Sites change smoothly with the parameters, so are predicted from those of earlier points.

    The points should be in coordinates in which the posterior has SDs of about 1.
    """

    def __init__(self) -> None:
        self._points: list[Floats] = []
        self._sites: list[Floats] = []

    def add(self, point: Floats, sites: Sites) -> None:
        if len(self._points) < _MOST_KEPT:
            slope = sites.precision * (sites.response - sites.theta)
            self._points.append(point)
            self._sites.append(np.array([slope, np.log(sites.precision), sites.theta]))

    def near(self, point: Floats) -> Sites | None:
        """By kriging, as if each site were a random quadratic about this point."""
        if not self._points:
            return None
        offsets = np.array(self._points) - point
        products = offsets @ offsets.T
        errors = _OF_ERROR * (1 + np.diag(products) ** 3 / 1000)
        covariance = _OF_SLOPES * products + _OF_CURVATURES * products**2 + np.diag(errors)
        weights = np.linalg.solve(covariance, np.ones(len(offsets)))
        weighted = (w * sites for w, sites in zip(weights, self._sites, strict=True))
        slope, log_precision, theta = np.asarray(sum(weighted)) / weights.sum()
        precision = np.exp(log_precision)
        return Sites(theta + slope / precision, precision, theta)
