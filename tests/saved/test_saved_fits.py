"""Fits saved in each format version. They are never written again; every release must open them.

Those in ``format_1_rules`` rest on what that format allowed and today's rules do not.
"""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import pysae
from pysae.models.count_options import FAMILIES as LIKELIHOODS
from pysae.models.families import FAMILIES

SAVED = sorted(Path(__file__).parent.glob("format_*/*.nc"))


def test_every_family_has_a_saved_fit():
    models = [pysae.load(path).model for path in SAVED]
    assert {type(each) for each in models} == {
        c for c, _ in FAMILIES.values() if isinstance(c, type)
    }
    assert {getattr(each, "family", None) for each in models} >= set(LIKELIHOODS) - {"normal"}


# To keep them small, the fits have too few draws to converge.
@pytest.mark.filterwarnings("ignore::pysae.ConvergenceWarning")
@pytest.mark.parametrize("path", SAVED, ids=lambda path: f"{path.parent.name}/{path.stem}")
def test_a_saved_fit_opens_whole(path, cli):
    fit, expected = pysae.load(path), pd.read_csv(path.with_suffix(".csv"))
    found = fit.estimates().head(len(expected))
    np.testing.assert_allclose(found[expected.columns], expected, rtol=1e-9)
    assert cli("report", path, "--out", "out").status == (0 if fit.converged else 3)
    assert "Methods" in Path("out/report.html").read_text()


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
