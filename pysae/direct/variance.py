"""What a way of estimating variances offers to the statistics."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

from pysae.arrays import Floats, Ints, Mask


@dataclass(frozen=True)
class Variance:
    """By domain. ``in_one_psu`` marks those whose ``value`` says nothing of their error."""

    value: Floats
    df: Ints
    in_one_psu: Mask


class Design(ABC):
    @abstractmethod
    def variance(self, values: Floats, denominator: Floats | None) -> Variance:
        """Of each domain's weighted total of ``values``, or of its ratio to another such total."""
