"""The model variants that the algebra and compiler tests run through."""

from itertools import product

import pysae
from pysae.models.base import specification_of
from pysae.tables.reading import read_table
from tests.support.definitions import Case, SplineCase
from tests.support.outcomes import OutcomesCase
from tests.support.panels import one_year, small_panel, three_outcomes

SWITCHES = {
    f"area={area} walk={walk} interaction={interaction} knots={knots}": Case(
        (SplineCase(knots=knots),), area_effect=area, random_walk=walk, interaction=interaction
    )
    for area, walk, interaction, knots in product(
        (True, False), (True, False), ("by_time", "pooled", "none"), (0, 3)
    )
}
SPLINES = {
    f"{basis} degree {degree}": Case((SplineCase(basis=basis, degree=degree),))
    for basis, degree in product(("truncated", "radial", "bspline"), (1, 2, 3))
} | {
    "equal knots": Case((SplineCase(placement="equal"),)),
    "split knots": Case((SplineCase(knots=5, placement="split", split=35),)),
    "explicit knots": Case((SplineCase(knots=(28, 33.5)),)),
    "one knot": Case((SplineCase(knots=1),)),
    "40 knots": Case((SplineCase(knots=40),)),
    "two splines and a walk": Case(
        (SplineCase(), SplineCase("z", 2, 2, "bspline")), linear=(), random_walk=True
    ),
    "Fay-Herriot spline": Case((SplineCase(degree=2),), timed=False),
}
CURVES = {
    f"area curve knots={knots} {covariance} interaction={interaction} walk={walk}": Case(
        curve=SplineCase(knots=knots),
        covariance=covariance,
        interaction=interaction,
        random_walk=walk,
    )
    for knots, covariance, interaction, walk in [
        *product((2,), ("unstructured", "diagonal"), ("pooled", "none"), (True, False)),
        (0, "unstructured", "by_time", False),
    ]
}
PERSISTENT = {
    f"process={process} sampling={rho} interaction={interaction} area={area}": Case(
        process=process,
        sampling_correlation=rho,
        interaction=interaction,
        area_effect=area,
        random_walk=not area,
    )
    for process, rho, interaction, area in [
        ("ar1", 0.0, "none", True),
        ("ar1", "estimate", "by_time", False),
        ("random_walk", 0.4, "pooled", True),
        ("none", "estimate", "none", True),
        ("none", -0.3, "by_time", True),
    ]
}
GROUPED = {
    "Fay-Herriot, nested groups": Case(timed=False, groups=("zone", "zone:region")),
    "crossed groups, a spline and a walk": Case(
        (SplineCase(),), random_walk=True, interaction="pooled", groups=("zone", "region")
    ),
    "groups by time, with a process": Case(process="ar1", groups=("region:year",)),
}
KNOWN = ((900.0, 8.0, -200.0), (8.0, 0.25, 1.0), (-200.0, 1.0, 400.0))
MULTIVARIATE = {
    "multivariate": OutcomesCase(),
    "multivariate, sampling covariances, own spline": OutcomesCase(cov=True, spline=SplineCase()),
    "multivariate, fixed A": OutcomesCase(known=KNOWN, cov=True),
    "multivariate SPM": OutcomesCase(timed=True, cov=True, spline=SplineCase()),
    "multivariate SPM, fixed A": OutcomesCase(timed=True, known=KNOWN, interaction="none"),
    "multivariate SPRWM": OutcomesCase(timed=True, random_walk=True, spline=SplineCase()),
    "multivariate GNK": OutcomesCase(
        timed=True, area_effect=False, random_walk=True, interaction="by_time"
    ),
}
CASES = {
    "Fay-Herriot": Case(timed=False),
    **SWITCHES,
    **SPLINES,
    **CURVES,
    **PERSISTENT,
    **GROUPED,
    **MULTIVARIATE,
}
PLAIN = {
    name: CASES[name]
    for name in [
        "two splines and a walk",
        "radial degree 2",
        "Fay-Herriot spline",
        "area=False walk=True interaction=none knots=0",
        "Fay-Herriot",
        "area curve knots=2 unstructured interaction=pooled walk=False",
        "area curve knots=2 diagonal interaction=none walk=True",
        *GROUPED,
        *PERSISTENT,
        *MULTIVARIATE,
    ]
} | {"an area walk": Case(process="random_walk", interaction="pooled")}


def frame_for(case):
    if case.family == "Multivariate":
        return three_outcomes(case.timed)
    frame = small_panel() if case.timed else one_year(36 if case.groups else 24)
    return with_zones(frame) if case.groups else frame


def with_zones(frame):
    """Zones cut across regions, and a3, which has no sample, is alone in its own."""
    zone = (frame.area.str[1:].astype(int) % 5).mask(frame.area == "a3", 9)
    region = frame.region.map({"north": -70, "south": 0, "west": 90})
    return frame.assign(zone=zone, y=frame.y + 60 * zone + region * (1 + zone % 2))


def model_for(case, priors="default"):
    return getattr(pysae, case.family)(**case.arguments(), priors=priors)


def parameter_names(model):
    return [line.partition(":")[0] for line in specification_of(model).priors.describe()]


def prepare(model, frame):
    return specification_of(model).program(read_table(frame))


MEAN_VARIANCE = [
    {"effects": effects, **options}
    for effects in ("area", "area_time")
    for options in ({}, {"correlated": True}, {"variance": "1", "variance_effect": False})
]


def sized_panel():
    return small_panel().assign(n=lambda frame: (4e5 / frame.se.fillna(30) ** 2).round())


def mean_variance_model(**options):
    return pysae.MeanVariance("y ~ x", area="area", time="year", size="n", **options)
