"""A model's parameters: their kinds, their default priors, and the names of their elements."""

from dataclasses import dataclass
from enum import Enum, auto
from math import inf
from typing import Any, NamedTuple


class Kind(Enum):
    """A variance takes an SD's priors on its square root, and a dispersion on 1 over that root."""

    COEFFICIENT = auto()
    SD = auto()
    VARIANCE = auto()
    CORRELATION = auto()
    AUTOCORRELATION = auto()
    SHARE = auto()
    POWER = auto()
    DISPERSION = auto()

    @property
    def bounds(self) -> tuple[float, float]:
        if self is Kind.COEFFICIENT:
            return -inf, inf
        if self in (Kind.SHARE, Kind.POWER):
            return 0, 1 if self is Kind.SHARE else 2
        return (0, inf) if self in (Kind.SD, Kind.VARIANCE, Kind.DISPERSION) else (-1, 1)

    def from_sd(self, sd: float) -> float:
        """An SD, or a dispersion, from the SD that the algebra holds it as."""
        if self is not Kind.DISPERSION:
            return sd
        return float(sd**-2) if sd > 1e-100 else inf

    def to_sd(self, value: float) -> float:
        return float(value**-0.5) if self is Kind.DISPERSION else value


@dataclass(frozen=True)
class Prior:
    family: str
    arguments: tuple[float, ...] = ()

    def __str__(self) -> str:
        numbers = ", ".join(f"{value:g}" for value in self.arguments)
        return f"{self.family}({numbers})" if numbers else self.family


@dataclass(frozen=True)
class Parameter:
    """Without a ``default_prior`` it has its kind's, or the papers' if ``has_paper_prior``.

    One that is not ``in_use`` may be given a prior, as a spline's SD in a sweep down to no knots.
    """

    name: str
    kind: Kind = Kind.COEFFICIENT
    default_prior: Prior | None = None
    has_paper_prior: bool = True
    in_use: bool = True


class Name(NamedTuple):
    """One element, as ``interaction_sd[1997]``: a stem, and a label for each dimension."""

    stem: str
    labels: tuple[tuple[str, Any], ...] = ()

    @classmethod
    def of(cls, stem: str, **labels: Any) -> "Name":
        """Labels that are None are left out."""
        return cls(stem, tuple((key, value) for key, value in labels.items() if value is not None))

    def __str__(self) -> str:
        inside = ", ".join(str(value) for _, value in self.labels)
        return f"{self.stem}[{inside}]" if self.labels else self.stem
