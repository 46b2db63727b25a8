"""An effect's share of a plain Stan program."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from pysae.priors.parameters import Name


@dataclass(frozen=True)
class PlainPart:
    """A file of ``templates/stan/plain``, the ``settings`` that it is rendered with, and its data.

    ``variables`` says which of pysae's parameters each Stan variable holds. An SD in Stan is the
    user's over theta's scale, times any of its ``factors``.
    """

    template: str
    variables: Mapping[str, Sequence[Name]]
    data: Mapping[str, Any] = field(default_factory=dict)
    settings: Mapping[str, Any] = field(default_factory=dict)
    factors: Mapping[str, float] = field(default_factory=dict)
