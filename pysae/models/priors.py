"""Priors as the user writes them, in the user's units."""

import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from math import isfinite

from pysae.errors import InputError, listing, require_choice, require_known
from pysae.models.frozen import FrozenMapping
from pysae.models.names import Name

_SD_FAMILIES = {
    "half_normal": ("scale",),
    "half_student_t": ("df", "scale"),
    "half_cauchy": ("scale",),
    "exponential": ("rate",),
    "inv_gamma_variance": ("shape", "scale"),
    "flat_sd": (),
    "flat_variance": (),
}
_COEFFICIENT_FAMILIES = {"normal": ("mean", "sd"), "flat": ()}
_CORRELATION_FAMILIES = {"lkj": ("eta",)}
_AUTOCORRELATION_FAMILIES = {"beta": ("a", "b")}


@dataclass(frozen=True)
class Prior:
    family: str
    arguments: tuple[float, ...] = ()

    def __str__(self) -> str:
        numbers = ", ".join(f"{value:g}" for value in self.arguments)
        return f"{self.family}({numbers})" if numbers else self.family


PAPER_SD_PRIOR = Prior("inv_gamma_variance", (0.001, 0.001))
_DEFAULT_CORRELATION = Prior("lkj", (2.0,))
_DEFAULT_AUTOCORRELATION = Prior("beta", (2.0, 2.0))


class Priors(FrozenMapping[str]):
    """A frozen ``priors`` setting: a ``base`` and any exceptions, by parameter name or stem."""

    def __init__(
        self,
        setting: object,
        stems: Collection[str],
        defaults: Mapping[str, Prior | None] | None = None,
    ) -> None:
        """``defaults`` are a family's own, by stem, and hold under either base."""
        self._defaults = defaults or {}
        if isinstance(setting, str):
            setting = {"base": setting}
        if not isinstance(setting, Mapping):
            raise InputError(f'priors must be "default", "paper" or a table, not {setting!r}.')
        super().__init__({"base": "default", **setting})
        require_choice("priors", self["base"], ("default", "paper"))
        require_known("prior for this model", map(_stem, self), ["base", *stems])
        self._exceptions = {key: _parse(key, text) for key, text in self.items() if key != "base"}

    @property
    def is_paper(self) -> bool:
        return self["base"] == "paper"

    def of(self, parameter: Name | str) -> Prior | None:
        """A parameter's prior, or None for the default that scales with the data."""
        stem = _stem(str(parameter))
        if prior := self._exceptions.get(str(parameter)) or self._exceptions.get(stem):
            return prior
        if stem in self._defaults:
            return self._defaults[stem]
        if stem.endswith("correlation"):
            return _DEFAULT_AUTOCORRELATION if "auto" in stem else _DEFAULT_CORRELATION
        if not self.is_paper:
            return None
        return PAPER_SD_PRIOR if stem.endswith("_sd") else Prior("flat")

    def arguments(self, parameter: Name | str) -> tuple[float, ...]:
        """The arguments of a prior that does not scale with the data, such as a correlation's."""
        prior = self.of(parameter)
        assert prior
        return prior.arguments

    def require_parameters(self, parameters: Collection[Name]) -> None:
        """Refuse a prior for a single parameter that these data do not give rise to."""
        if single := [key for key in self if key != _stem(key)]:
            require_known("parameter in priors", single, [str(name) for name in parameters])

    def describe(self, stems: Collection[str]) -> list[str]:
        names = [
            name for stem in stems for name in dict.fromkeys([stem, *self]) if _stem(name) == stem
        ]
        scaled = {True: "half-normal, scaled to the data", False: "wide normal, scaled to the data"}
        return [
            f"{name}: {self.of(name) or scaled[_is_spread(name)]}"
            + (", on its square root" if _stem(name).endswith("variance") else "")
            for name in names
        ]


def _is_spread(stem: str) -> bool:
    """A variance takes the same priors as an SD: they are on its square root."""
    return stem.endswith(("_sd", "variance", "_factor"))


def _stem(parameter: str) -> str:
    return parameter.partition("[")[0]


def _parse(key: str, text: object) -> Prior:
    stem = _stem(key)
    families: Mapping[str, tuple[str, ...]] = _COEFFICIENT_FAMILIES
    if _is_spread(stem):
        families = _SD_FAMILIES
    elif stem.endswith("autocorrelation"):
        families = _AUTOCORRELATION_FAMILIES
    elif stem.endswith("correlation"):
        families = _CORRELATION_FAMILIES
    forms = [f"{name}({', '.join(words)})" if words else name for name, words in families.items()]
    refusal = InputError(
        f"The prior for {key} must be {listing(forms, most=10, joint='or')}, with positive numbers "
        f"for all but a mean, not {text!r}."
    )
    match = re.fullmatch(r"\s*(\w+)\s*(?:\((.*)\))?\s*", str(text))
    if not match or match[1] not in families:
        raise refusal
    try:
        arguments = tuple(float(word) for word in match[2].split(",")) if match[2] else ()
        named = dict(zip(families[match[1]], arguments, strict=True))
    except ValueError:
        raise refusal from None
    if not all(isfinite(value) and (value > 0 or name == "mean") for name, value in named.items()):
        raise refusal
    return Prior(match[1], arguments)
