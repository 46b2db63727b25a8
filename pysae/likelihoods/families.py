"""The likelihoods for counts, by the value of the argument ``family``."""

from pysae.likelihoods import binomial, poisson
from pysae.likelihoods.base import CountLikelihood

_LIKELIHOODS: list[type[CountLikelihood]] = [
    binomial.Binomial,
    poisson.Poisson,
]
COUNT_FAMILIES = {each.family: each for each in _LIKELIHOODS}
FAMILIES = ("normal", *COUNT_FAMILIES)
