"""The declaration of one measure."""

from dataclasses import KW_ONLY, dataclass
from numbers import Real

from pysae.errors import (
    InputError,
    require_choice,
    require_positive_number,
    require_switch,
    require_text,
    require_texts,
)
from pysae.formula.parsing import Formula, parse_covariates
from pysae.tables.uncertainty import CENSUS_BUREAU_MOE_LEVEL, KINDS, Uncertainty


@dataclass(frozen=True)
class Measure:
    """One source of evidence on the latent value mu: normal around ``a + b mu + c mu^2``.

    Wherever a column is asked for, arithmetic on columns will do, as in ``"persons / 5"``.

    Parameters
    ----------
    column
        The measure's values; blank where an area has none.
    anchor
        Whether the measure is unbiased (a = 0, b = 1), and so defines the latent value.
    scale
        ``"log"`` or ``"identity"``: the scale on which the measure is normal.
    link
        ``"linear"`` (c = 0) or ``"quadratic"``.
    bias
        Covariates that add to ``a``, as the right-hand side of a formula.
    variance
        ``"constant"``; ``"known"``, from errors named as in `FayHerriot`, in the measure's units;
        ``"size"``, a coefficient over ``size ** power``; or ``"gvf"``, a coefficient times ``gvf``.
    plus_constant
        Whether an estimated constant is added to that variance.
    size
        The sample size or the population.
    gvf
        A generalised variance, on the measure's ``scale``.
    zero
        What a zero means: ``"censored"`` below ``threshold``, or ``"missing"``. On the log scale
        a zero is an error unless this is given.
    threshold
        A number or a column, in the measure's own units; by default population over ``size``.
    """

    column: str
    _: KW_ONLY
    anchor: bool = False
    scale: str = "log"
    link: str = "linear"
    bias: str | None = None
    variance: str = "constant"
    plus_constant: bool = False
    se: str | None = None
    var: str | None = None
    moe: str | None = None
    moe_level: float = CENSUS_BUREAU_MOE_LEVEL
    lower: str | None = None
    upper: str | None = None
    limits_level: float | None = None
    rse: str | None = None
    size: str | None = None
    power: float = 0.5
    gvf: str | None = None
    zero: str | None = None
    threshold: float | str | None = None

    def __post_init__(self) -> None:
        require_text("A measure's column", self.column)
        require_texts(bias=self.bias, size=self.size, gvf=self.gvf)
        require_switch("anchor", self.anchor)
        require_switch("plus_constant", self.plus_constant)
        require_choice("scale", self.scale, ("log", "identity"))
        require_choice("link", self.link, ("linear", "quadratic"))
        require_choice("variance", self.variance, ("constant", "known", "size", "gvf"))
        require_positive_number("power", self.power)
        if self.zero is not None:
            require_choice("zero", self.zero, ("censored", "missing"))
        if self.threshold is not None and not isinstance(self.threshold, str | Real):
            raise InputError(f"threshold must be a number or a column, not {self.threshold!r}.")
        by_size = self.variance == "size" or (self.zero == "censored" and self.threshold is None)
        needs = {
            "size": (self.size, by_size, 'variance="size", and censoring without a threshold'),
            "gvf": (self.gvf, self.variance == "gvf", 'variance="gvf"'),
            f"One of {KINDS}": (
                Uncertainty.named_by(self),
                self.variance == "known",
                'variance="known"',
            ),
        }
        for name, (given, is_needed, use) in needs.items():
            if bool(given) != is_needed:
                raise InputError(f"{name} goes with {use}. Give both or neither for {self.column}.")
        faults = {
            "An anchor is unbiased, so it takes no bias and no quadratic link.": self.anchor
            and (self.bias is not None or self.link != "linear"),
            "A constant variance needs no plus_constant.": self.plus_constant
            and self.variance == "constant",
            'threshold goes with zero="censored".': self.threshold is not None
            and self.zero != "censored",
            'power goes with variance="size".': self.power != 0.5 and self.variance != "size",
            "A bias keeps its intercept.": () not in bias_formula(self).terms,
        }
        if found := [fault for fault in faults if faults[fault]]:
            raise InputError(f"{found[0]} Correct the measure {self.column}.")

    def __str__(self) -> str:
        mean = "mu" if self.anchor else "a + b mu" + " + c mu^2" * (self.link == "quadratic")
        variance = {
            "constant": "a constant",
            "known": f"from the {Uncertainty.named_by(self)}",
            "size": f"proportional to 1 / ({self.size})^{self.power:g}",
            "gvf": f"proportional to {self.gvf}",
        }[self.variance]
        threshold = f"population / ({self.size})" if self.threshold is None else self.threshold
        zeros = {
            None: "",
            "missing": "; zero is missing",
            "censored": f"; zero is under {threshold}",
        }
        return (
            f"{f'log({self.column})' if self.scale == 'log' else self.column} = {mean}"
            f"{f' + {self.bias}' if self.bias else ''} + error, with variance {variance}"
            f"{' plus a constant' * self.plus_constant}{zeros[self.zero]}"
        )


def bias_formula(measure: Measure) -> Formula:
    return parse_covariates(measure.column, measure.bias or "1").require_fixed("A bias")
