"""What a way of estimating variances offers to the statistics."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass

from pysae.arrays import Floats, Ints, Mask

# What rounding can leave of a zero, relative to its terms.
ROUNDING = 1e-12
# From a domain's members, and columns of their weights, to an estimate for each column.
Estimator = Callable[[slice, Floats], Floats]


@dataclass(frozen=True)
class Variance:
    """By domain. ``in_one_psu`` marks those whose ``value`` says nothing of their error."""

    value: Floats
    df: Ints
    in_one_psu: Mask


@dataclass(frozen=True)
class Psus:
    """The PSUs, each split by domain. ``domain`` is by PSU, and ``of_member`` by member.

    The finite population corrections are by member: one for its PSU, and one for the record.
    """

    of_member: Ints
    domain: Ints
    correction: Floats
    record_correction: Floats


@dataclass(frozen=True)
class Moments:
    """By domain: an estimate of a ratio's variance, and what that estimate averages.

    Its mean is ``between`` times the variance of the PSUs' effects, plus ``within`` times that of
    the records' own errors.
    """

    observed: Floats
    between: Floats
    within: Floats


class Design(ABC):
    @abstractmethod
    def variance(self, values: Floats, denominator: Floats | None) -> Variance:
        """Of each domain's weighted total of ``values``, or of its ratio to another such total."""

    @abstractmethod
    def variance_of(self, estimator: Estimator, influence: Floats) -> Variance:
        """Of any smooth statistic, whose derivative by each member's weight is ``influence``."""

    @property
    @abstractmethod
    def psus(self) -> Psus: ...

    @abstractmethod
    def moments(self, residuals: Floats, denominator: Floats) -> Moments:
        """``residuals`` are the members' values, less the denominator times the domain's ratio."""


def mean_square(variance: Floats, share: Floats, whole: Floats) -> Floats:
    """Of one of several independent terms, once ``share`` of their sum is taken from it.

    ``variance`` is the term's, and ``whole`` the sum's.
    """
    return variance * (1 - 2 * share) + share**2 * whole
