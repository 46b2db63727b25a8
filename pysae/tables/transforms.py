"""The scales on which direct estimates can be modelled."""

from dataclasses import dataclass

import numpy as np
from scipy.special import expit, logit

from pysae.arrays import Floats

TRANSFORMS = ("none", "log", "logit", "arcsin")


@dataclass(frozen=True)
class Transform:
    """``out_of`` is what a whole is for a rate: 1 for proportions, 100 for percentages.
    On the log scale it is the base of a rate, such as 100,000.

    ``share`` is no transform, but says that the values lie from 0 to 1.
    """

    name: str = "none"
    out_of: float = 1.0

    @property
    def is_for_rates(self) -> bool:
        return self.name in ("logit", "arcsin", "share")

    @property
    def base(self) -> str:
        """``out_of`` in words, as in "per unit of population"."""
        return "unit" if self.out_of == 1 else f"{self.out_of:,.10g}"

    @property
    def is_identity(self) -> bool:
        return self.name in ("none", "share")

    @property
    def bounds(self) -> tuple[float, float]:
        """The range of the values that it can take."""
        low = -np.inf if self.name == "none" else 0
        return low, self.out_of if self.is_for_rates else np.inf

    def around(self, symbol: str) -> str:
        return symbol if self.is_identity else f"{self.name}({symbol})"

    def forward(self, values: Floats) -> Floats:
        match self.name:
            case "log":
                return np.log(values / self.out_of)
            case "logit":
                return np.asarray(logit(values / self.out_of))
            case "arcsin":
                return np.arcsin(np.sqrt(values / self.out_of))
        return values

    def back(self, values: Floats) -> Floats:
        match self.name:
            case "share":
                return np.clip(values, 0, 1)
            case "log":
                return np.asarray(self.out_of * np.exp(values))
            case "logit":
                return np.asarray(self.out_of * expit(values))
            case "arcsin":
                return np.asarray(self.out_of * np.sin(np.clip(values, 0, np.pi / 2)) ** 2)
        return values

    def slope(self, values: Floats) -> Floats:
        """The derivative of ``forward``, which carries a standard error over."""
        with np.errstate(divide="ignore", invalid="ignore"):
            match self.name:
                case "log":
                    return 1 / values
                case "logit":
                    return np.asarray(self.out_of / (values * (self.out_of - values)))
                case "arcsin":
                    return np.asarray(0.5 / np.sqrt(values * (self.out_of - values)))
        return np.ones_like(values)

    def bend(self, values: Floats) -> Floats:
        """The second derivative of ``back`` over its first, for the log and the logit."""
        return np.asarray(1 - 2 * expit(values)) if self.name == "logit" else np.ones_like(values)
