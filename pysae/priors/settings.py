"""Priors as the user writes them, in the user's units."""

import re
from collections.abc import Collection, Iterable, Mapping
from math import isfinite

from pysae.errors import InputError, listing, require_choice, require_known
from pysae.priors.frozen import FrozenMapping
from pysae.priors.parameters import Kind, Name, Parameter, Prior

_SD_FAMILIES = {
    "half_normal": ("scale",),
    "half_student_t": ("df", "scale"),
    "half_cauchy": ("scale",),
    "exponential": ("rate",),
    "inv_gamma_variance": ("shape", "scale"),
    "flat_sd": (),
    "flat_variance": (),
}
_FAMILIES: dict[Kind, Mapping[str, tuple[str, ...]]] = {
    Kind.COEFFICIENT: {"normal": ("mean", "sd"), "flat": ()},
    Kind.SD: _SD_FAMILIES,
    Kind.VARIANCE: _SD_FAMILIES,
    Kind.DISPERSION: _SD_FAMILIES,
    Kind.CORRELATION: {"lkj": ("eta",)},
    Kind.AUTOCORRELATION: {"beta": ("a", "b")},
    Kind.SHARE: {"beta": ("a", "b")},
}
_DEFAULTS = {
    Kind.CORRELATION: Prior("lkj", (2.0,)),
    Kind.AUTOCORRELATION: Prior("beta", (2.0, 2.0)),
    Kind.SHARE: Prior("beta", (0.5, 0.5)),
}
_ASIDES = {Kind.VARIANCE: ", on its square root", Kind.DISPERSION: ", on 1 / sqrt(dispersion)"}
_PAPERS = {Kind.COEFFICIENT: Prior("flat"), Kind.SD: Prior("inv_gamma_variance", (0.001, 0.001))}


class Priors(FrozenMapping[str]):
    """A frozen ``priors`` setting: a ``base`` and any exceptions, by element or by parameter."""

    def __init__(self, setting: object, parameters: Iterable[Parameter]) -> None:
        self._parameters = {each.name: each for each in parameters}
        if isinstance(setting, str):
            setting = {"base": setting}
        if not isinstance(setting, Mapping):
            raise InputError(f'priors must be "default", "paper" or a table, not {setting!r}.')
        super().__init__({"base": "default", **setting})
        require_choice("priors", self["base"], ("default", "paper"))
        require_known("prior for this model", map(stem_of, self), ["base", *self._parameters])
        self._exceptions = {
            key: _parse(key, text, self.kind(key)) for key, text in self.items() if key != "base"
        }

    @property
    def is_paper(self) -> bool:
        return self["base"] == "paper"

    @property
    def is_default(self) -> bool:
        return dict(self) == {"base": "default"}

    def kind(self, name: Name | str) -> Kind:
        """What is not declared is one of an effect's own coefficients."""
        return self._parameters.get(stem_of(name), Parameter("")).kind

    def of(self, name: Name | str) -> Prior | None:
        """An element's prior, or None for the default that scales with the data."""
        parameter = self._parameters[stem_of(name)]
        by_kind = _DEFAULTS | (_PAPERS if self.is_paper and parameter.has_paper_prior else {})
        given = self._exceptions.get(str(name)) or self._exceptions.get(parameter.name)
        return given or parameter.default_prior or by_kind.get(parameter.kind)

    def proper(self, name: Name | str, default: Prior) -> Prior:
        """An SD's prior, in a model where a flat one is not known to give a proper posterior."""
        if (prior := self.of(name) or default).family.startswith("flat"):
            raise InputError(f"{prior} on {name} may give an improper posterior. Use half_normal.")
        return prior

    def arguments(self, name: Name | str) -> tuple[float, ...]:
        """The arguments of a prior that does not scale with the data, such as a correlation's."""
        prior = self.of(name)
        assert prior
        return prior.arguments

    def require_elements(self, names: Collection[Name]) -> None:
        """Refuse a prior for a single element that these data do not give rise to."""
        if single := [key for key in self if key != stem_of(key)]:
            require_known("parameter in priors", single, [str(name) for name in names])

    def describe(self) -> list[str]:
        lines = []
        for each in [each for each in self._parameters.values() if each.in_use]:
            scaled = "wide normal" if each.kind is Kind.COEFFICIENT else "half-normal"
            aside = _ASIDES.get(each.kind, "")
            lines += [
                f"{name}: {self.of(name) or f'{scaled}, scaled to the data'}{aside}"
                for name in dict.fromkeys([each.name, *self])
                if stem_of(name) == each.name
            ]
        return lines


def stem_of(name: Name | str) -> str:
    return str(name).partition("[")[0]


def _parse(key: str, text: object, kind: Kind) -> Prior:
    if kind not in _FAMILIES:
        raise InputError(f"The prior for {key} cannot be changed. Drop it.")
    families = _FAMILIES[kind]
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
