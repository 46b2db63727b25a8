"""The model variants that the algebra and compiler tests run through."""

from itertools import product

import pysae
from pysae.tables.reading import read_table
from tests.support.definitions import Case, SplineCase
from tests.support.panels import one_year, small_panel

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
CASES = {"Fay-Herriot": Case(timed=False), **SWITCHES, **SPLINES, **CURVES}


def frame_for(case):
    return small_panel() if case.timed else one_year()


def model_for(case, priors="default"):
    family = pysae.Longitudinal if case.timed else pysae.FayHerriot
    return family(**case.arguments(), priors=priors)


def prepare(model, frame, standalone=False):
    return model._prepare(read_table(frame), standalone=standalone)
