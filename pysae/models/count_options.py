"""From a model's arguments to its binomial or Poisson sampling model."""

from typing import Any

from pysae.errors import InputError, listing, require_positive_number, require_texts
from pysae.formula.parsing import parse_regression
from pysae.sampling.binomial import BinomialSampling
from pysae.sampling.counts import CountSampling
from pysae.sampling.poisson import PoissonSampling
from pysae.tables.transforms import Transform
from pysae.tables.uncertainty import Uncertainty

FAMILIES = ("normal", "binomial", "poisson")


def count_sampling(model: Any, response: str) -> CountSampling:
    require_texts(size=model.size, gvf=model.gvf, transform=model.transform)
    require_positive_number("out_of", model.out_of)
    family, errors = model.family, Uncertainty.named_by(model)
    for name, needed in {"trials": "binomial", "exposure": "poisson"}.items():
        if getattr(model, name) and family != needed:
            raise InputError(f'{name} goes with family="{needed}". Set that, or drop it.')
    if model.transform != "none":
        raise InputError(f'family="{family}" has its own link, so takes no transform. Drop it.')
    of_rates = {"size": model.size, "gvf": model.gvf, f"the {errors}": errors}
    if family == "poisson":
        if not model.exposure:
            raise InputError(
                'family="poisson" needs exposure: a column of populations, or of expected cases.'
            )
        _refuse("exposure", of_rates | {"out_of": model.out_of != 1})
        return PoissonSampling(response, model.exposure)
    if model.trials:
        _refuse("trials", of_rates)
    elif not (model.size or errors):
        raise InputError(
            'family="binomial" needs trials, for a count; or size or an error, such as se, for a '
            "rate."
        )
    elif model.gvf:
        if model.size:
            raise InputError(
                "gvf predicts the effective sizes from the errors, but size gives them. Drop one."
            )
        parse_regression("gvf", "The error", model.gvf)
    link = Transform("logit", model.out_of)
    return BinomialSampling(response, link, model.trials, errors, model.size, model.gvf)


def _refuse(denominator: str, options: dict[str, Any]) -> None:
    if given := [name for name in options if options[name]]:
        raise InputError(
            f"With {denominator} the response is a count, which has no use for "
            f"{listing(given, joint='or')}. "
            f'Drop that; or, for a survey\'s rate, use family="binomial" with no {denominator}.'
        )
