"""A model's priors as the ``~`` lines of its plain form."""

from collections.abc import Callable

from pysae.effects.mixed_model import MixedModel
from pysae.effects.plain import Names, elements
from pysae.priors.parameters import Kind, Name, Prior
from pysae.priors.standardised import DEFAULT_COEFFICIENT_SD, SdPrior


def element(variable: str, index: tuple[int, ...]) -> str:
    return f"{variable}[{','.join(str(k + 1) for k in index)}]" if index else variable


def variance_statements(
    model: MixedModel, variable: str, names: Names, sd_prior: Callable[[Name], SdPrior]
) -> list[str]:
    """One line for all the elements of an SD or a correlation, unless their priors differ."""
    found = dict(elements(names))
    (index, first), *_ = found.items()
    if model.priors.kind(first) in (Kind.SD, Kind.DISPERSION):
        lines = {at: _sd_statement(sd_prior(name)) for at, name in found.items()}
        # A density of the program's own takes one value at a time.
        if len(index) < 2 and len(set(lines.values())) == 1 and "inv_gamma" not in lines[index]:
            lines = {(): lines[index]}
        return [line.format(element(variable, at)) for at, line in lines.items()]
    if not index:
        a, b, *_ = model.priors.arguments(first) * 2
        return [f"{variable} ~ beta({a:.8g}, {b:.8g});"]
    return [
        f"{element(variable, at[:-2])} ~ lkj_corr({model.priors.arguments(name)[0]:.8g});"
        for at, name in found.items()
        if at[-2:] == (0, 1)
    ]


def _sd_statement(prior: SdPrior) -> str:
    family, a, b = prior.coded()
    return [
        f"{{0}} ~ normal(0, {a:.8g});",
        f"{{0}} ~ student_t({a:.8g}, 0, {b:.8g});",
        f"{{0}} ~ exponential({a:.8g});",
        f"{{0}} ~ sqrt_inv_gamma({a:.8g}, {b:.8g});",
        "target += log({0});  // flat on the variance" if a else "// {0} has a flat prior.",
    ][family - 1]


def coefficient_statements(priors: list[Prior | None]) -> list[str]:
    default = f"beta ~ normal(0, {DEFAULT_COEFFICIENT_SD:g});"
    if not any(priors):
        return [default]
    lines = [
        f"coefficient[{n}] ~ normal({prior.arguments[0]:.12g}, {prior.arguments[1]:.12g});"
        for n, prior in enumerate(priors, 1)
        if prior and prior.family == "normal"
    ]
    lines += [f"default_directions * {default}"] * (None in priors)
    return lines or ["// beta has a flat prior."]
