"""The scale on which the records' values are normal."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from pysae.arrays import Floats

# Under 0 the values would have no mean.
POWERS = (0.0, 2.0)


@dataclass(frozen=True)
class Scale:
    """A Box-Cox transform is of the shifted values over ``unit``, their geometric mean."""

    name: str
    shift: float = 0
    unit: float = 1

    def forward(self, values: Floats | float, power: Floats | float) -> Floats:
        """``power`` is 0 for the log."""
        if self.name == "none":
            return np.asarray(values + 0 * np.asarray(power))
        return np.asarray(special.boxcox((values + self.shift) / self.unit, power))

    def back(self, values: Floats, power: Floats | float) -> Floats:
        """What a Box-Cox transform cannot reach is put at its least value."""
        if self.name == "none":
            return values
        if self.name == "log":
            return np.exp(values) - self.shift
        return np.asarray(self.unit * np.nan_to_num(special.inv_boxcox(values, power)) - self.shift)

    def log_jacobian(self, values: Floats) -> float:
        if self.name == "box-cox":
            return -len(values) * float(np.log(self.unit))
        return -float(np.log(values + self.shift).sum()) if self.name == "log" else 0
