"""Every distinct program passes the official stanc, both 2.35 and CmdStan's, without a warning."""

import re
import subprocess
from importlib.util import find_spec
from itertools import product
from pathlib import Path

import pytest

from pysae import FayHerriot, Longitudinal
from pysae.engines.cmdstan.installation import Installation
from pysae.likelihoods.families import COUNT_FAMILIES
from pysae.programs.custom.choice import PAPERS
from pysae.programs.stan_source import hand_written
from pysae.resources import resource
from tests.support.cases import (
    CASES,
    MEAN_VARIANCE,
    PLAIN,
    frame_for,
    mean_variance_model,
    model_for,
    prepare,
    sized_panel,
)
from tests.support.counties import MODELS, county_frame
from tests.support.lattices import ragged_graph
from tests.support.pairs import described, simulated
from tests.support.panels import KEYS, small_panel
from tests.support.programs import PROGRAMS, prepared


@pytest.fixture(scope="module")
def oldest_stanc():
    if (package := find_spec("httpstan")) is None:
        pytest.skip("the httpstan wheel, which holds stanc, is not built for this platform")
    return Path(package.origin).with_name("stanc")


@pytest.fixture(params=["2.35", pytest.param("CmdStan", marks=pytest.mark.cmdstan)])
def stanc(request):
    if request.param == "CmdStan":
        return Installation.find().home / "bin" / "stanc"
    return request.getfixturevalue("oldest_stanc")


def translate(stanc, program, folder):
    (folder / "model.stan").write_text(program)
    return subprocess.run([stanc, "model.stan"], cwd=folder, capture_output=True, text=True)


@pytest.mark.slow
def test_every_variant(stanc, tmp_path):
    programs = {
        prepare(model_for(case), frame_for(case)).source(standalone): name
        for name, case in CASES.items()
        for standalone in (False, True)
    }
    for name, case in PLAIN.items():
        for priors in ("default", "paper"):
            form = prepare(model_for(case, priors), frame_for(case)).plain_form
            programs[form.source()] = f"plain {name}"
    counted = small_panel().assign(y=lambda f: f.truth.round(), n=5000)
    for family in ({"family": "binomial", "trials": "n"}, {"family": "poisson", "exposure": "n"}):
        for model, frame in [
            (
                FayHerriot("y ~ x", area="area", tails="student_t", **family),
                counted[counted.year == 2004],
            ),
            (
                Longitudinal(
                    "y ~ x",
                    area="area",
                    time="year",
                    interaction="none",
                    tails="student_t",
                    **family,
                ),
                counted,
            ),
        ]:
            programs[prepare(model, frame).source(standalone=True)] = family
    for spatial in ("bym2", "sar"):
        model = Longitudinal("y ~ x", **KEYS, neighbours=ragged_graph(), spatial=spatial)
        programs[prepare(model, small_panel()).source()] = spatial
    for spatial, is_panel in product(("bym2", "sar"), (False, True)):
        model = described("normal", spatial, is_panel, tails="student_t")
        programs[prepare(model, simulated(is_panel, False)).source()] = f"{spatial} with tails"
    for family in COUNT_FAMILIES:
        model = described(family, "no-interaction", True)
        programs[prepare(model, simulated(True, False)).source(standalone=True)] = family
    for options in MEAN_VARIANCE:
        programs[prepare(mean_variance_model(**options), sized_panel()).source()] = options
    for name, model in MODELS.items():
        programs[prepare(model, county_frame()).source()] = name
    programs |= {
        hand_written(name): name
        for name in ("anchored.stan", "fay_herriot_many.stan", "nested_error.stan")
    }
    programs |= {hand_written(f"papers/{name}.stan"): name for name in PAPERS}
    programs |= {prepared(name).source(): name for name in PROGRAMS}
    assert len(programs) > 25
    for program, name in programs.items():
        result = translate(stanc, program, tmp_path)
        assert (result.returncode, result.stderr) == (0, ""), name


def test_the_oldest_is_version_2_35(oldest_stanc):
    assert "v2.35" in subprocess.check_output([oldest_stanc, "--version"], text=True)


def test_it_can_refuse(stanc, tmp_path):
    assert translate(stanc, "model { x ~ normal(0, 1); }", tmp_path).returncode != 0


def test_no_multiplier_is_an_inline_vector_expression():
    """Compiled Stan 2.35 reads such a one after it is freed, unlike the embedded engine."""
    files = [*resource("stan").rglob("*.stan"), *resource("templates", "stan").rglob("*.jinja")]
    found = [m for each in files for m in re.findall(r"<multiplier=([^>]*)>", each.read_text())]
    assert len(found) > 10
    scalar = "inv_sqrt(inv_square(variance_sd) + 1)"
    assert {each for each in found if not re.fullmatch(r"\w+|rough_sd\(.*\)", each)} == {scalar}
