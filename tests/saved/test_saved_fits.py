"""Fits saved in each format version. They are never written again; every release must open them.

Those in ``format_1_rules`` rest on what that format allowed and today's rules do not.
"""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import pysae
from pysae.geography.graph import Graph
from pysae.likelihoods.families import FAMILIES as LIKELIHOODS
from pysae.models.families import FAMILIES
from pysae.results.fit import load_all
from pysae.results.migration import settings_of_format_2
from tests.support.answers import answers
from tests.support.fits import KINDS, WHOLE_FILES

SAVED = sorted(Path(__file__).parent.glob("format_*/*.nc"))
ANSWERED = [path for path in SAVED if path.with_suffix(".json").exists()]


def name_of(path):
    return f"{path.parent.name}/{path.stem}"


def quick_for(stems, paths):
    return [pytest.param(p, marks=[pytest.mark.slow] * (p.stem not in stems)) for p in paths]


def test_every_family_and_kind_has_a_saved_fit():
    assert {*KINDS, *WHOLE_FILES} <= {path.stem for path in SAVED}
    models = [fit.model for path in SAVED for fit in load_all(path).values()]
    assert {type(each) for each in models} == {
        c for c, _ in FAMILIES.values() if isinstance(c, type)
    }
    assert {getattr(each, "family", None) for each in models} >= set(LIKELIHOODS) - {"normal"}


# To keep them small, the fits have too few draws to converge.
@pytest.mark.filterwarnings("ignore::pysae.ConvergenceWarning", "ignore:This is the model's own")
@pytest.mark.parametrize("path", SAVED, ids=name_of)
def test_a_saved_fit_opens_whole(path):
    expected = pd.read_csv(path.with_suffix(".csv"))
    found = pysae.load(path, next(iter(load_all(path)))).estimates().head(len(expected))
    np.testing.assert_allclose(found[expected.columns], expected, rtol=1e-9)


@pytest.mark.filterwarnings("ignore::pysae.ConvergenceWarning")
@pytest.mark.parametrize("path", quick_for(["study"], SAVED), ids=name_of)
def test_a_saved_fit_has_a_report(path, cli):
    has_converged = all(fit.converged for fit in load_all(path).values())
    assert cli("report", path, "--out", "out").status == (0 if has_converged else 3)
    assert "Methods" in Path("out/report.html").read_text()


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(
    "path", quick_for(["bym2-parts", "bym2-parts-reml", "study"], ANSWERED), ids=name_of
)
def test_a_saved_fit_answers_as_its_release_did(path):
    released = json.loads(path.with_suffix(".json").read_text())
    for name, fit in load_all(path).items():
        now, before = answers(fit), released[name]
        assert now["parameters"] == pytest.approx(before.pop("parameters"), rel=1e-9)
        if fit.diagnostics()["method"] == "hb" and "predict" in before:
            # These are 4,000 fresh draws, so each of the two has a Monte Carlo error of 0.016 SD.
            ours, theirs = (pd.DataFrame(each.pop("predict")) for each in (now, before))
            assert ((ours - theirs).abs().max(axis=1) < 0.1 * theirs.sd).all()
        for question, columns in before.items():
            for column, expected in columns.items():
                np.testing.assert_allclose(now[question][column], expected, 1e-4, err_msg=question)


ASSESSMENTS = json.loads((Path(__file__).parent / "assessments.json").read_text())


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("name", ASSESSMENTS)
def test_a_saved_fit_is_assessed_as_when_it_was_saved(name, tmp_path):
    """Also once it has been saved again, in today's format."""
    pysae.load(Path(__file__).parent / f"{name}.nc").save(tmp_path / "again.nc")
    fit, expected = pysae.load(tmp_path / "again.nc"), ASSESSMENTS[name]
    checks = pysae.check(fit)
    assert {k: checks.summary[k] for k in expected["summary"]} == pytest.approx(expected["summary"])
    if "elpd" in expected:
        assert checks.observations.posterior_residual[:5].tolist() == pytest.approx(
            expected["residual"]
        )
    for by, elpd in expected.get("elpd", {}).items():
        assert pysae.loo(fit, by).elpd.sum() == pytest.approx(elpd, rel=1e-4)


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(
    ("stem", "spatial"),
    [("bym2-parts-reml", "bym2-sum-to-zero"), ("sar-poisson", "sar"), ("graph-for-checks", "none")],
)
def test_only_bym2_on_a_map_in_parts_is_renamed_and_it_stays_so(stem, spatial, tmp_path):
    pysae.load(Path(__file__).parent / f"format_2/{stem}.nc").save(tmp_path / "again.nc")
    fit = pysae.load(tmp_path / "again.nc")
    assert fit.model.spatial == fit.diagnostics()["model"].get("spatial") == spatial


def test_bym2_on_a_map_with_one_part_and_an_island_needs_no_migration():
    graph = Graph(["a", "b", "c"], [[0, 1, 0], [1, 0, 0], [0, 0, 0]], "a test")
    assert settings_of_format_2({"model": "fh"}, graph) == {"model": "fh"}


def test_a_fit_saved_today_keeps_its_levels(tmp_path):
    KINDS["bym2-parts-reml"].fitted().save(tmp_path / "fit.nc")
    assert pysae.load(tmp_path / "fit.nc").model.spatial is None
