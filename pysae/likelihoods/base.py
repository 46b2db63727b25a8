"""What every likelihood gives.

Theta is on the model's scale. An argument ``theta`` has the sampled rows along its last axis.
"""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, ClassVar, Literal, Self

from pysae.arrays import Floats, Mask
from pysae.priors.parameters import Name, Parameter


@dataclass(frozen=True)
class Likelihood(ABC):
    """``size`` is the precision, the trials or the exposure.

    Each of the likelihood's own ``parameters`` is a further field of the same name. ``n_nodes`` are
    enough for adaptive quadrature of its product with a normal density.
    """

    parameters: ClassVar[tuple[Parameter, ...]] = ()
    is_discrete: ClassVar[bool]
    n_nodes: ClassVar[int]
    value: Floats
    size: Floats

    def with_parameters(self, values: Mapping[Name, float]) -> Self:
        own: dict[str, Any] = {each.name: values[Name(each.name)] for each in self.parameters}
        return replace(self, **own) if own else self

    def parameter_values(self) -> list[float]:
        return [getattr(self, each.name) for each in self.parameters]

    def parameter_unit(self) -> float:
        """The size of its own parameters, as SDs, that moves theta by an SD of 1."""
        return 1.0

    def take(self, rows: Mask) -> Self:
        return replace(self, value=self.value[rows], size=self.size[rows])

    @abstractmethod
    def log_density(self, theta: Floats) -> Floats: ...

    @abstractmethod
    def score_and_information(self, theta: Floats) -> tuple[Floats, Floats]:
        """The log density's first derivative, and minus its second."""

    @abstractmethod
    def tails(self, theta: Floats) -> Floats:
        """P(Y < y) and P(Y > y), along a new first axis."""

    @property
    @abstractmethod
    def quantiles(self) -> Floats:
        """The theta at which P(Y >= y), and then P(Y > y), is each of the quadrature's `LEVELS`."""

    @property
    @abstractmethod
    def rough_theta(self) -> Floats:
        """Each row's own estimate of theta. It is finite, even for a row with no cases."""

    def sampling_variance(self, theta: Floats) -> Floats:
        """About the variance of a row's own estimate of theta, if this were its true value."""
        return 1 / self.score_and_information(theta)[1]

    @cached_property
    def rough_variance(self) -> Floats:
        return self.sampling_variance(self.rough_theta)


class CountLikelihood(Likelihood):
    """``family`` is the argument's value, and names a file in ``templates/stan/plain/likelihoods``.

    ``title`` is its name in a sentence. ``denominator`` is the argument that gives the sizes: the
    link is the logit for trials, and the log for an exposure.
    """

    is_discrete, n_nodes = True, 15
    family: ClassVar[str]
    title: ClassVar[str]
    denominator: ClassVar[Literal["trials", "exposure"]]
