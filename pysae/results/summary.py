"""What all that is published needs of a fit's estimates."""

from collections.abc import Iterator
from typing import Protocol

from pysae.arrays import Floats, Ints


class Summary(Protocol):
    @property
    def n_draws(self) -> int: ...

    def batches(self) -> Iterator[Floats]:
        """Joint draws by draw and row, a few at a time."""

    def theta(self, level: float) -> dict[str, Floats]:
        """By row: the ``mean``, ``sd``, ``lower`` and ``upper``."""

    def change(
        self, before: Ints, after: Ints, level: float
    ) -> tuple[dict[str, Floats], dict[str, Floats]]:
        """The same for the differences between pairs of rows, in units and in percent."""
