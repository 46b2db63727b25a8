"""Grouped effects. Their algebra is among the cases of the dense tests, by every method."""

import numpy as np
import pytest

import pysae
from tests.support.cases import prepare, with_zones
from tests.support.panels import KEYS, one_year, small_panel

AREAS = with_zones(one_year(36))


def fh(terms, **options):
    return pysae.FayHerriot(f"y ~ x + {terms}", area="area", se="se", **options)


def test_a_slash_nests():
    frame = AREAS.rename(columns={"zone": "my zone (a|b)"})
    nested = prepare(fh("(1 | `my zone (a|b)`/region)"), frame).data()
    both = prepare(fh("(1|zone) + (1|zone:region)"), AREAS).data()
    np.testing.assert_array_equal(nested["penalised"], both["penalised"])


def test_a_group_with_no_sample_gets_a_new_draw():
    fit = pysae.fit(fh("(1|zone)"), AREAS, method="reml")
    found = fit.parameters().set_index("parameter")
    assert found.loc["group_effect[zone 9]", "mean"] == 0
    assert found.loc["group_effect[zone 9]", "sd"] == pytest.approx(found["mean"]["group_sd[zone]"])
    assert "(1|zone): normal with SD group_sd[zone]" in str(fit.model)


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: fh("(x|zone)"), "no random slopes"),
        (lambda: fh("1|zone"), "bare column in brackets"),
        (lambda: fh("z:(1|zone)"), "cannot be part of an interaction"),
        (lambda: fh("1", gvf="(1|zone)"), "gvf takes no grouped effect"),
        (lambda: pysae.Multivariate("y ~ (1|zone)", outcome="kind", **KEYS), "takes no grouped"),
        (lambda: pysae.Anchored("y ~ (1|zone)", anchor="census", **KEYS), "takes no grouped"),
        (lambda: pysae.MeanVariance("y ~ (1|zone)", area="area", size="n"), "takes no grouped"),
        (lambda: prepare(fh("(1|area)"), AREAS), "just as the effect of area_sd"),
        (lambda: prepare(pysae.Longitudinal("y ~ (1|area)", **KEYS), small_panel()), "of area_sd"),
        (lambda: prepare(fh("(1|zone) + (1|copy)"), AREAS.assign(copy=-AREAS.zone)), "of group_sd"),
        (lambda: prepare(fh("region + (1|region)"), AREAS), "collinear"),
        (lambda: prepare(fh("(1|zone)"), AREAS.assign(zone=AREAS.zone.shift())), "zone is missing"),
    ],
)
def test_refusals(build, message):
    with pytest.raises(pysae.InputError, match=message):
        build()


@pytest.mark.parametrize("name", ["group", "g", "o", "log g"])
def test_a_quoted_name_may_be_part_of_a_functions(name):
    frame = one_year().assign(**{name: lambda f: 1 + f.area.str[1:].astype(int) % 4})
    program = prepare(
        pysae.FayHerriot(f"y ~ log(`{name}`) + (1|`{name}`)", area="area", se="se"), frame
    )
    assert f"group_sd[{name}]" in map(str, program.parameter_names())
