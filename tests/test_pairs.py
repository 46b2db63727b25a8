"""Every pair of options keeps the invariants under all that a fit can do, or is refused by name."""

from itertools import combinations, product

import numpy as np
import pandas as pd
import pytest

import pysae
from pysae.effects.base import Effect
from pysae.likelihoods.families import COUNT_FAMILIES, FAMILIES
from tests.support.cases import prepare
from tests.support.pairs import (
    EFFECTS,
    EFFECTS_OVER_TIME,
    N_AREAS,
    described,
    in_subgroups,
    simulated,
)

FACTORS = {
    "model": ["fh", "spm"],
    "family": FAMILIES,
    "effect": [*EFFECTS, *EFFECTS_OVER_TIME],
    "tails": ["normal-tails", "student_t"],
    "transform": ["none", "log", "logit", "arcsin"],
    "method": ["hb", "sparse", "reml", "ml"],
    "rows": ["sampled", "unsampled"],
}
ON_LOG_SCALE = [
    "log",
    *(name for name, kind in COUNT_FAMILIES.items() if kind.denominator == "exposure"),
]
REFUSED = [
    *product(["student_t"], ["reml", "ml", "sparse"]),
    ("spm", "student_t", "curve"),
    *product(COUNT_FAMILIES, ["log", "logit", "arcsin"]),
    *product(["student_t"], ON_LOG_SCALE, ["unsampled"]),
]


def covering_cases():
    """Few cases that hold every pair that is not refused, chosen greedily in a seeded order."""
    barred = [*map(set, [*REFUSED, *product(["fh"], EFFECTS_OVER_TIME)])]
    allowed = [c for c in product(*FACTORS.values()) if not any(r.issubset(c) for r in barred)]
    allowed = [allowed[k] for k in np.random.default_rng(0).permutation(len(allowed))]
    lacking = {pair for case in allowed for pair in combinations(case, 2)}
    while lacking:
        case = max(allowed, key=lambda each: len(lacking.intersection(combinations(each, 2))))
        lacking -= set(combinations(case, 2))
        yield case


def fitted(model, family, effect, tails, transform, method, rows):
    table, is_sampled = simulated(model == "spm", rows == "unsampled"), method in ("hb", "sparse")
    options = {"transform": transform, "tails": tails.removesuffix("-tails")}
    effort = {"chains": 2, "draws": 30, "engine": "auto" if method == "hb" else method}
    settings = effort if is_sampled else {"method": method}
    return table, pysae.fit(described(family, effect, model == "spm", **options), table, **settings)


def test_every_kind_of_effect_is_listed():
    def kinds(parent):
        own = [each for each in parent.__subclasses__() if each.__module__.startswith("pysae.")]
        return {*own, *(each for child in own for each in kinds(child))}

    table = simulated(True, False)
    programs = [prepare(described("normal", each, True), table) for each in FACTORS["effect"]]
    programs += [prepare(described("normal", "area", True, subgroup="sex"), in_subgroups(table))]
    used = {parent for each in programs for e in each.effects for parent in type(e).__mro__}
    # That one is BYM2 itself on a connected map.
    assert [each.__name__ for each in kinds(Effect) - used] == ["SumToZeroBym2"]


def assert_intervals_hold_their_estimates(fit, by, weights):
    """A larger area's interval is also about centred, which clipping before summing would undo."""
    whole = fit.aggregate(weights=weights)
    for table in (fit.estimates(), fit.aggregate(by, weights), whole):
        assert ((table.lower <= table.estimate) & (table.estimate <= table.upper)).all()
    assert (abs((whole.lower + whole.upper) / 2 - whole.estimate) < 0.75 * whole.sd).all()


@pytest.mark.parametrize("levels", REFUSED, ids="-".join)
def test_a_refusal_names_the_pair(levels):
    case = [next((each for each in own if each in levels), own[0]) for own in FACTORS.values()]
    with pytest.raises(pysae.InputError) as refusal:
        fitted(*case)
    synonyms = {"student_t": "student", "unsampled": "no sample", "spm": "area_effect"}
    synonyms |= {name: f"{name}|log scale" for name in ON_LOG_SCALE}
    synonyms |= dict.fromkeys(["log", "logit", "arcsin"], "transform|log scale")
    for level in levels:
        refusal.match(f"(?i){synonyms.get(level, level)}")


# To be quick, the chains are too short to converge.
@pytest.mark.filterwarnings("ignore::pysae.ConvergenceWarning", "ignore:The dispersion and")
@pytest.mark.parametrize(
    "case",
    [
        pytest.param(case, marks=[pytest.mark.slow] * (k % 5 > 0 or "hb" in case))
        for k, case in enumerate(covering_cases())
    ],
    ids="-".join,
)
def test_a_fit_keeps_its_invariants(case, tmp_path):
    table, fit = fitted(*case)
    found, last = fit.estimates(), table.year == table.year.max()
    assert found.area.tolist() == table.area.tolist()
    assert found.in_sample.tolist() == table.rate.notna().tolist()
    np.testing.assert_allclose(found.direct, table.rate)
    assert ((found.lower > 0) & (found.lower < found.estimate)).all()
    assert ((found.estimate < found.upper) & (found.upper < 1)).all()
    assert (abs(found.estimate - table.truth) < 5 * found.sd).all()
    # A dispersion is noise that the direct estimate's own error leaves out.
    if "dispersion" not in set(fit.parameters().parameter):
        assert (found.sd < 1.5 * np.fmax(table.se, found.direct_se))[found.in_sample].all()

    mean = np.average(found.estimate[last], weights=table.n[last])
    assert fit.aggregate(weights="n").estimate.iloc[-1] == pytest.approx(mean)
    assert_intervals_hold_their_estimates(fit, "region", "n")
    assert sorted(fit.ranks()["rank"][last]) == list(range(1, N_AREAS + 1))
    assert (fit.exceedance(0.3).probability[found.lower > 0.3] > 0.9).all()
    assert pysae.check(fit).summary["held_out_coverage"] > 0.7
    if "spm" in case:
        wide = found.pivot(index="area", columns="year", values="estimate")
        change = fit.change(2001, 2003).set_index("area").change
        np.testing.assert_allclose(change, (wide[2003] - wide[2001])[change.index], atol=1e-9)
    if {"hb", "sparse"} & {*case}:
        assert np.isfinite(pysae.loo(fit).elpd).sum() == found.in_sample.sum()
    else:
        with pytest.raises(pysae.InputError, match=f"Leave-one-out.*{case[5]}"):
            pysae.loo(fit)

    new = table[["year", "x", "region"]][last][:1].assign(area=f"a{N_AREAS}", n=500)
    if "student_t" in case and {*ON_LOG_SCALE} & {*case}:
        with pytest.raises(pysae.InputError, match=r"student_t.*no sample"):
            fit.predict(new)
    else:
        (predicted,) = fit.predict(new).itertuples()
        assert predicted.lower < 0.3 + 0.03 * new.x.item() < predicted.upper

    totals = {table.year.max(): 1.02 * mean} if "spm" in case else 1.02 * mean
    moved = fit.benchmarked(totals, weights="n")
    after = moved.estimates().estimate
    assert np.average(after[last], weights=table.n[last]) == pytest.approx(1.02 * mean)
    assert_intervals_hold_their_estimates(moved, "region", "n")
    for each in (fit, moved):
        each.save(tmp_path / "fit.nc")
        loaded = pysae.load(tmp_path / "fit.nc")
        pd.testing.assert_frame_equal(loaded.estimates(), each.estimates())
        pd.testing.assert_frame_equal(
            loaded.aggregate("region", "n"), each.aggregate("region", "n")
        )
    loaded.export(tmp_path / "estimates.csv")
    np.testing.assert_allclose(pd.read_csv(tmp_path / "estimates.csv").estimate, after)


def unit_level_fit(method, n_areas, n_units, threshold):
    """Four units of each area are sampled, so that its share is far from certain."""
    rng, area = np.random.default_rng(0), np.repeat(np.arange(n_areas), n_units)
    units = pd.DataFrame({"area": area, "half": area % 2, "x": rng.integers(3, size=len(area))})
    y = np.exp(rng.normal(0.2 * units.x + rng.normal(0, 0.3, n_areas)[area], 0.5))
    options = {"transform": "log", "indicator": "head-count", "threshold": threshold}
    model = pysae.UnitLevel("y ~ x", area="area", population=units, **options)
    effort = {"chains": 2, "draws": 200} if method == "hb" else {}
    return pysae.fit(model, units.assign(y=y).groupby("area").head(4), method=method, **effort)


@pytest.mark.filterwarnings("ignore::pysae.ConvergenceWarning")
@pytest.mark.slow
@pytest.mark.parametrize("method", ["reml", "hb"])
def test_shares_near_zero_are_summed_before_they_are_clipped(method):
    fit = unit_level_fit(method, 300, 100, threshold=0.42)
    moved = fit.benchmarked(0.85 * fit.aggregate().estimate.item())
    for each in (fit, moved):
        assert_intervals_hold_their_estimates(each, None, None)
        assert each.estimates().lower.min() == each.aggregate("area").lower.min() == 0
        assert (each.exceedance(1).probability == 0).all()


@pytest.mark.filterwarnings("ignore::pysae.ConvergenceWarning")
def test_a_share_that_ties_with_a_threshold_does_not_exceed_it():
    fit = unit_level_fit("hb", 12, 20, threshold=1)
    for share in np.arange(20) / 20:
        pd.testing.assert_frame_equal(fit.exceedance(share), fit.exceedance(share + 0.001))
    counts = np.rint(20 * fit.to_arviz().posterior.theta.to_numpy()).reshape(-1, 12)
    expected = pd.DataFrame(counts).rank(axis=1, ascending=False).mean()
    np.testing.assert_allclose(fit.ranks().mean_rank, expected)
