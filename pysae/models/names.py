"""The names of reported quantities, such as ``interaction_sd[1997]``."""

from typing import Any, NamedTuple


class Name(NamedTuple):
    """A stem, and the quantity's label along each of the stem's dimensions."""

    stem: str
    labels: tuple[tuple[str, Any], ...] = ()

    @classmethod
    def of(cls, stem: str, **labels: Any) -> "Name":
        """Labels that are None are left out."""
        return cls(stem, tuple((key, value) for key, value in labels.items() if value is not None))

    def __str__(self) -> str:
        inside = ", ".join(str(value) for _, value in self.labels)
        return f"{self.stem}[{inside}]" if self.labels else self.stem
