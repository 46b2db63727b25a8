"""The likelihoods for counts, by the value of the argument ``family``."""

from importlib import import_module

from pysae.likelihoods.base import CountLikelihood

# Each is a module of this package, and its class.
_LIKELIHOODS = {
    "binomial": "Binomial",
    "poisson": "Poisson",
    "negative_binomial": "NegativeBinomial",
    "beta_binomial": "BetaBinomial",
}
COUNT_FAMILIES: dict[str, type[CountLikelihood]] = {
    (kind := getattr(import_module(f"pysae.likelihoods.{module}"), name)).family: kind
    for module, name in _LIKELIHOODS.items()
}
FAMILIES = ("normal", *COUNT_FAMILIES)
