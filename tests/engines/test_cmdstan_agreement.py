"""Each kind of program, compiled by a real CmdStan, against the embedded engine."""

import json
import subprocess

import numpy as np
import pandas as pd
import pytest
import stanli
from scipy.special import ndtri

from pysae.engines import cmdstan, embedded
from pysae.engines.interface import SamplerSettings
from pysae.engines.progress import progress_bar
from pysae.programs.base import as_json
from pysae.programs.stan_source import Templates
from pysae.resources import resource
from pysae.results import mixing
from tests.support.programs import PROGRAMS, prepared

# The chance that a sound pair of engines fails any of the comparisons of draws.
FALSE_ALARM = 0.001
# An exported program builds its own splines.
FORMS = [*((name, False) for name in PROGRAMS), ("longitudinal", True)]


def test_the_programs_use_every_stan_file_and_template(monkeypatch):
    used, read = set(), Templates._read

    def noted(self, name, *folder):
        used.add(resource(*folder, name.removeprefix("pysae:")))
        return read(self, name, *folder)

    monkeypatch.setattr(Templates, "_read", noted)
    monkeypatch.setattr("jinja2.Template.is_up_to_date", False)  # Or some would be from a cache.
    for name, is_exported in FORMS:
        prepared(name).source(is_exported)
    files = {*resource("stan").rglob("*.stan"), *resource("templates", "stan").rglob("*.jinja")}
    assert files - used == set()


def quietly(function, *arguments):
    with progress_bar("", SamplerSettings(1, 2, 1, 1, 0.9), False) as bar:
        return function(*arguments, bar)


def compiled_density(source, data, points, folder):
    """The log density and its gradient, with a row for each unconstrained point."""
    (folder / "data.json").write_text(as_json(data))
    (folder / "points.json").write_text(json.dumps({"params_r": points.tolist()}))
    command = "log_prob unconstrained_params=points.json data file=data.json output file=out.csv"
    executable = quietly(cmdstan.build, source)
    subprocess.run([executable, *command.split(), "sig_figs=17"], cwd=folder, check=True)
    return pd.read_csv(folder / "out.csv", comment="#").to_numpy()


@pytest.mark.cmdstan
@pytest.mark.parametrize(("name", "is_exported"), FORMS)
def test_the_density_and_its_gradient_agree(name, is_exported, tmp_path):
    program = prepared(name)
    source, data = program.source(is_exported), program.data(is_exported)
    model = stanli.Model(stan_code=source, data=dict(data))
    points = np.random.default_rng(0).uniform(-0.5, 0.5, (4, model.n_unconstrained))
    ours = np.array([np.append(*model.log_prob_grad(point)) for point in points])
    theirs = compiled_density(source, data, points, tmp_path)
    for each in (ours, theirs):
        each[:, 0] -= each[0, 0]  # Either may drop a constant.
    assert np.isfinite(ours).all()
    np.testing.assert_allclose(theirs, ours, rtol=1e-7, atol=1e-7)


def all_draws(engine, program, seed):
    draws = quietly(engine.sample, program, SamplerSettings(seed, 2, 300, 700, 0.9)).variables
    return np.concatenate([draws[name] for name in sorted(draws)], axis=-1)


@pytest.mark.cmdstan
@pytest.mark.parametrize("name", PROGRAMS)
def test_the_draws_agree(name):
    """This reaches the generated quantities, and the reading of CmdStan's files."""
    program = prepared(name)
    ours, theirs = all_draws(embedded, program, 1), all_draws(cmdstan, program, 2)
    assert ours.shape == theirs.shape
    assert np.isfinite(theirs).all()
    is_constant = np.ptp(ours, axis=(0, 1)) < 1e-9
    np.testing.assert_allclose(theirs[..., is_constant], ours[..., is_constant], atol=1e-8)
    z = rank_differences(ours[..., ~is_constant], theirs[..., ~is_constant])
    assert np.abs(z).max() < limit(z)


def rank_differences(one, other):
    """In Monte Carlo errors, of each quantity's mean rank and of its distance from the middle.

    Ranks are bounded, so their errors hold even for a variance with a heavy tail.
    """
    both = np.concatenate([one, other])
    pooled = both.reshape(-1, both.shape[-1])
    ranks = (pd.DataFrame(pooled).rank(pct=True).to_numpy() - 0.5).reshape(both.shape)
    a, b = np.split(np.concatenate([ranks, np.abs(ranks)], axis=-1), 2)
    error = np.hypot(mixing.mcse_of_mean(a), mixing.mcse_of_mean(b))
    return (a.mean(axis=(0, 1)) - b.mean(axis=(0, 1))) / error


def limit(z):
    return -ndtri(FALSE_ALARM / len(PROGRAMS) / len(z) / 2)


@pytest.mark.parametrize(
    ("shift", "factor", "differs"), [(0, 1, False), (0.3, 1, True), (0, 1.3, True)]
)
def test_the_comparison_of_draws_can_fail(shift, factor, differs):
    one, other = np.random.default_rng(0).normal(size=(2, 2, 700, 50))
    other[..., 7] = shift + factor * other[..., 7]
    z = rank_differences(one, other)
    assert (np.abs(z).max() > limit(z)) == differs
