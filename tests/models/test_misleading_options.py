"""Options and inputs that would give a plausible wrong number. Each is also tried sound."""

import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import pysae
from pysae.fitting import prepare
from pysae.programs.custom.choice import ProgramChoice
from pysae.results.result import known_values
from tests.support.lattices import ragged_graph
from tests.support.panels import one_year

pytestmark = pytest.mark.filterwarnings("error")
FH = {"area": "area", "se": "se"}
COUNTS = {"area": "area", "family": "poisson", "exposure": "z"}


@pytest.mark.parametrize("options", [COUNTS, FH | {"transform": "log"}])
def test_heavy_tails_on_the_log_scale_need_a_sample_everywhere(options):
    model, table = pysae.FayHerriot("y ~ x", tails="student_t", **options), one_year().round()
    with pytest.raises(pysae.InputError, match=r"infinite mean, as for .*a3"):
        prepare(model, table, "hb", None)
    prepare(model, table.dropna(), "hb", None)


def test_an_exposure_is_not_an_offset_too():
    with pytest.raises(pysae.InputError, match="count it twice"):
        pysae.FayHerriot("y ~ x + offset(log(z))", **COUNTS)
    pysae.FayHerriot("y ~ offset(log(x))", **COUNTS)


def test_replicates_that_are_left_over_are_named():
    rng = np.random.default_rng(0)
    table = pd.DataFrame(2 * rng.integers(2, size=(200, 12))).add_prefix("rep")
    table = table.assign(y=rng.normal(size=200), w=1, area="a")
    options = {"value": "y", "weight": "w", "area": "area", "replicate_type": "brr"}
    with pytest.warns(UserWarning, match="but not 2 .* rep10 and rep11"):
        pysae.direct(table, replicates="rep?", **options)
    pysae.direct(table, replicates="rep*", **options)


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (lambda x: x / 100, "same units"),
        (lambda x: x.mask(x.index == 3000, 9999), "far outside"),
        (lambda x: x, None),
    ],
)
def test_a_population_is_compared_with_its_sample(change, words):
    rng = np.random.default_rng(0)
    units = pd.DataFrame({"area": rng.integers(12, size=4000), "x": rng.uniform(0, 100, 4000)})
    sample = units.assign(y=rng.normal(units.x, 20))[:300]
    model = pysae.UnitLevel("y ~ x", area="area", population=units.assign(x=change(units.x)))
    with warnings.catch_warnings(record=True) as said:
        warnings.simplefilter("always")
        prepare(model, sample, "reml", None)
    assert [words in str(each.message) for each in said] == [True] * bool(words)


@pytest.mark.parametrize(
    ("formula", "options", "words"),
    [
        ("y ~ spline(x, knots=2)", {}, "spline"),
        ("y ~ x + (1|region)", {}, "group"),
        ("y ~ x", {"tails": "student_t"}, "tails"),
        ("y ~ x", {"neighbours": ragged_graph()}, "spatial"),
    ],
)
def test_a_program_must_use_every_part_of_its_model(formula, options, words, tmp_path):
    table, simple = one_year(), pysae.FayHerriot("y ~ x", **FH)
    model, path = pysae.FayHerriot(formula, **FH, **options), tmp_path / "own.stan"
    path.write_text(prepare(model, table, "hb", ProgramChoice.of("plain", None)).source())
    prepare(model, table, "hb", ProgramChoice.of(path, None))
    path.write_text(
        "data { int n_rows; } parameters { vector[n_rows] theta; } model { theta ~ normal(0, 1); }"
    )
    prepare(simple, table, "hb", ProgramChoice.of(path, None))
    with pytest.raises(pysae.InputError, match=f"makes no use of the model's .*{words}"):
        prepare(model, table, "hb", ProgramChoice.of(path, None))


@pytest.mark.parametrize(
    ("block", "section", "words"),
    [("term", "density", "sets term"), ("terms", "densty", "sets densty")],
)
def test_a_misspelt_block_or_section_is_refused(block, section, words, tmp_path):
    path = tmp_path / "own.stan.jinja"
    path.write_text(
        f'{{% extends "plain/model.stan.jinja" %}}{{% block {block} %}} + 0{{% endblock %}}'
    )
    Path(tmp_path / "plain").mkdir()
    Path(tmp_path / "plain/area.jinja").write_text(f"{{% set {section} = bundled.density %}}")
    with pytest.raises(pysae.InputError, match=words):
        prepare(pysae.FayHerriot("y ~ x", **FH), one_year(), "hb", ProgramChoice.of(path, None))


def test_a_gvf_that_trusts_the_smallest_samples_most():
    table = one_year().dropna().assign(n=lambda each: np.arange(len(each)) + 1)
    table["se"] = (20 * table.n**0.2).where(table.n > 1)
    with pytest.warns(UserWarning, match="more precise than any row"):
        prepare(pysae.FayHerriot("y ~ x", **FH, gvf="log(n)"), table, "hb", None)
    prepare(pysae.FayHerriot("y ~ x", **FH, gvf="offset(-log(n))"), table, "hb", None)


def test_no_cases_is_not_no_error():
    table = one_year().dropna().assign(y=lambda each: np.arange(len(each)) % 4)
    known = known_values(prepare(pysae.FayHerriot("y ~ x", **COUNTS), table, "hb", None))
    assert known.direct_se.isna().tolist() == (table.y == 0).tolist()
