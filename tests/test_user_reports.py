"""What goes wrong for users of other packages, where no other test already covers it."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import pysae
from pysae.engines.cmdstan import building
from pysae.engines.cmdstan.installation import Installation
from pysae.study import running
from tests.support.anchors import anchored_panel
from tests.support.cases import (
    CASES,
    frame_for,
    mean_variance_model,
    model_for,
    prepare,
    sized_panel,
)
from tests.support.counties import MODELS, county_frame
from tests.support.panels import KEYS, one_year

MODEL = pysae.FayHerriot("y ~ x", area="area", se="se")
EVERY_FAMILY = {
    **{
        name: (model_for(CASES[name]), frame_for(CASES[name]))
        for name in (
            "Fay-Herriot",
            "multivariate SPM",
            "process=ar1 sampling=estimate interaction=by_time area=False",
        )
    },
    "mean-variance": (mean_variance_model(), sized_panel()),
    "errors in variables": (MODELS["six measures"], county_frame()),
    "anchored": (pysae.Anchored("y ~ x", anchor="census", **KEYS), anchored_panel()),
}


@pytest.mark.parametrize("name", EVERY_FAMILY)
@settings(derandomize=True, max_examples=3, deadline=None, database=None)
@given(seed=st.integers(0, 1000))
@pytest.mark.slow
def test_row_order_never_reaches_the_sampler(name, seed):
    model, frame = EVERY_FAMILY[name]
    first, second = (
        prepare(model, f).data() for f in (frame, frame.sample(frac=1, random_state=seed))
    )
    for key in first:
        np.testing.assert_array_equal(first[key], second[key], err_msg=key)


@settings(derandomize=True, max_examples=20, deadline=None, database=None)
@given(powers=st.tuples(st.floats(-12, 12), st.floats(-12, 12)), seed=st.integers(0, 1000))
@pytest.mark.slow
def test_any_units_and_order_give_the_same_estimates(powers, seed):
    frame, (unit, other) = one_year(), 10.0 ** np.array(powers)
    changed = frame.assign(y=frame.y * unit, se=frame.se * unit, x=frame.x * other).sample(
        frac=1, random_state=seed
    )
    first, second = (
        pysae.fit(MODEL, f, method="ml")
        .estimates()
        .set_index("area")
        .sort_index()[["estimate", "sd"]]
        for f in (frame, changed)
    )
    np.testing.assert_allclose(second / unit, first, rtol=1e-8)


def test_more_than_nine_numeric_ids_keep_their_own_effects():
    frame = pd.DataFrame({"area": range(1, 13), "se": 0.01, "x": np.arange(12) % 2})
    fit = pysae.fit(MODEL, frame.assign(y=frame.area**2))
    theta = fit.to_arviz().posterior["theta"].mean(["chain", "draw"])
    np.testing.assert_allclose(theta, np.arange(1, 13) ** 2, atol=0.01)
    assert list(theta["area"].to_numpy()) == list(range(1, 13))


def test_an_unseen_category_is_named():
    frame = one_year()
    frame.loc[frame.area == "a3", "region"] = "island"
    with pytest.raises(pysae.InputError, match="a3"):
        prepare(pysae.FayHerriot("y ~ region", area="area", se="se"), frame)


def test_a_full_disk_leaves_earlier_results_whole(cli, monkeypatch, tmp_path):
    one_year().to_csv("areas.csv", index=False)
    options = [
        "fit",
        "areas.csv",
        "--model",
        "fh",
        "--area",
        "area",
        "--se",
        "se",
        "--method",
        "reml",
        "--out",
        "out",
        "--force",
    ]
    cli(*options, "--formula", "y ~ x")
    before = {path: path.read_bytes() for path in (tmp_path / "out").iterdir()}

    def full(*_):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(running, "write_fits", full)
    result = cli(*options, "--formula", "y ~ z")
    assert (result.status, "No space left" in result.err) == (1, True)
    assert {path: path.read_bytes() for path in (tmp_path / "out").iterdir()} == before


def test_too_many_draws_are_refused_at_once():
    with pytest.raises(pysae.InputError, match="over the limit of 4"):
        pysae.fit(MODEL, one_year(200), draws=1_000_000)


@pytest.mark.parametrize(
    ("log", "advice"),
    [
        ("error: PCH file built from a different branch", "rebuild_cmdstan"),
        ("main.o: Read-only file system", "its own folder"),
        ("make: g++: No such file or directory", "g++: No such file"),
    ],
)
def test_a_compilers_complaint_becomes_advice(log, advice, tmp_path):
    assert advice in building._build_advice(Installation(tmp_path), log)
