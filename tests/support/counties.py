"""The errors-in-variables model, written out from its equations."""

from dataclasses import replace

import numpy as np
from scipy import stats

import pysae
from benchmarks.simulated_counties import MODEL, simulate
from tests.support.cases import parameter_names


def county_frame(n_counties=60):
    frame = simulate(4, n_counties)
    rng = np.random.default_rng(0)
    return frame.assign(
        w=rng.normal(size=n_counties),
        tax_poor=frame.tax_poor.mask(rng.random(n_counties) < 0.2, 0),
        food_stamps=frame.food_stamps.mask(frame.food_stamps < 150, 0),
        census_se=0.2 * frame.census_poor,
        log_nonfilers=np.log(frame.nonfilers) - 7,
        gvf=5 / frame.children,
    )


def _with_flat_priors(model):
    stems = parameter_names(model)
    spreads = [stem for stem in stems if stem.endswith(("_sd", "variance"))]
    return replace(
        model, priors=dict.fromkeys(stems, "flat") | dict.fromkeys(spreads, "half_cauchy(1)")
    )


_CENSUS = replace(MODEL.measures["census"], gvf="gvf")
_KNOWN = pysae.Measure("census_poor", anchor=True, variance="known", se="census_se")
MODELS = {
    "six measures": replace(MODEL, measures={**MODEL.measures, "census": _CENSUS}),
    "linear, with covariates": replace(
        MODEL,
        covariates="w",
        measures={
            "census": replace(_KNOWN, plus_constant=True),
            "tax": replace(MODEL.measures["tax"], bias="w", power=1),
            "nonfilers": pysae.Measure("log_nonfilers", scale="identity"),
        },
    ),
    "a censored curve": replace(
        MODEL,
        measures={
            "census": _KNOWN,
            "food_stamps": pysae.Measure(
                "food_stamps", link="quadratic", zero="censored", threshold=150
            ),
        },
    ),
    "one censored survey": replace(MODEL, measures={"survey": MODEL.measures["survey"]}),
}
MODELS = {name: _with_flat_priors(model) for name, model in MODELS.items()}


def dense_log_density(model, frame, value, mu):
    """The prior's and each measure's log density at ``mu``, by grid point and area."""
    expected = (
        np.log(frame.children)
        + value["coefficient[Intercept]"]
        + value.get("coefficient[w]", 0) * frame.w
    )
    parts = {"prior": stats.norm.logpdf(mu, expected, value["area_sd"])}
    for name, measure in model.measures.items():
        raw = frame[measure.column].to_numpy()
        level = (
            value.get(f"intercept[{name}]", 0)
            + value.get(f"bias[{name}, w]", 0) * frame.w.to_numpy()
        )
        mean = (
            level + value.get(f"slope[{name}]", 1) * mu + value.get(f"curvature[{name}]", 0) * mu**2
        )
        shape = 1.0
        if measure.variance == "known":
            shape = (frame[measure.se] / raw) ** 2
        elif measure.variance != "constant":
            shape = frame.gvf if measure.gvf else frame[measure.size] ** -measure.power
        variance = value.get(f"variance[{name}]", 1) * shape + value.get(
            f"constant_variance[{name}]", 0
        )
        sd = np.sqrt(np.asarray(variance))
        seen = np.log(np.where(raw > 0, raw, np.nan)) if measure.scale == "log" else raw
        parts[name] = np.nan_to_num(stats.norm.logpdf(seen, mean, sd))
        if measure.zero == "censored":
            threshold = np.log(measure.threshold or frame.children / frame[measure.size])
            parts[name] += np.where(raw == 0, stats.norm.logcdf(threshold, mean, sd), 0)
    return parts
