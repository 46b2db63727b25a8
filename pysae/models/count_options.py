"""From a model's arguments to its sampling model for counts."""

from typing import Any

from pysae.errors import InputError, listing, require_positive_number, require_texts
from pysae.formula.parsing import parse_regression
from pysae.likelihoods.families import COUNT_FAMILIES
from pysae.sampling.counts import CountSampling
from pysae.sampling.exposure import ExposureSampling
from pysae.sampling.trials import TrialsSampling
from pysae.tables.transforms import Transform
from pysae.tables.uncertainty import Uncertainty


def count_sampling(model: Any, response: str) -> CountSampling:
    require_texts(size=model.size, gvf=model.gvf, transform=model.transform)
    require_positive_number("out_of", model.out_of)
    family, errors = model.family, Uncertainty.named_by(model)
    for name in ("trials", "exposure"):
        able = [f'"{each}"' for each, kind in COUNT_FAMILIES.items() if kind.denominator == name]
        if getattr(model, name) and f'"{family}"' not in able:
            raise InputError(
                f"{name} goes with family={listing(able, joint='or')}. Set that, or drop it."
            )
    kind = COUNT_FAMILIES[family]
    if model.transform != "none":
        raise InputError(f'family="{family}" has its own link, so takes no transform. Drop it.')
    of_rates = {"size": model.size, "gvf": model.gvf, f"the {errors}": errors}
    if kind.denominator == "exposure":
        if not model.exposure:
            raise InputError(
                f'family="{family}" needs exposure: a column of populations, or of expected cases.'
            )
        _refuse("exposure", of_rates)
        return ExposureSampling(kind, response, Transform("log", model.out_of), model.exposure)
    if model.trials:
        _refuse("trials", of_rates)
    elif not (model.size or errors):
        raise InputError(
            f'family="{family}" needs trials, for a count; or size or an error, such as se, for '
            "a rate."
        )
    elif model.gvf:
        if model.size:
            raise InputError(
                "gvf predicts the effective sizes from the errors, but size gives them. Drop one."
            )
        parse_regression("gvf", "The error", model.gvf)
    link = Transform("logit", model.out_of)
    return TrialsSampling(kind, response, link, model.trials, errors, model.size, model.gvf)


def _refuse(denominator: str, options: dict[str, Any]) -> None:
    if given := [name for name in options if options[name]]:
        raise InputError(
            f"With {denominator} the response is a count, which has no use for "
            f"{listing(given, joint='or')}. "
            f'Drop that; or, for a survey\'s rate, use family="binomial" with no {denominator}.'
        )
