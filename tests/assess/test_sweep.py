import threading
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pandas as pd
import psutil
import pytest

import pysae
from pysae.assess import sweeping
from pysae.assess.stacking import stacking_weights
from pysae.assess.sweeping import _identities
from pysae.assess.variants import variants
from pysae.fitting import Settings
from pysae.tables.options import ReadOptions
from pysae.tables.reading import read_table
from tests.support.panels import KEYS, one_year

pytestmark = pytest.mark.xdist_group("sweep")
MODEL = pysae.FayHerriot("y ~ spline(x)", area="area", se="se")
KNOTS = [0, 1, 2, 4]


def bent():
    frame = one_year(50).dropna()
    bend = 25 * (frame.x - 33).abs()
    return frame.assign(y=frame.y + bend, truth=frame.truth + bend)


@pytest.fixture(scope="module")
def result():
    return pysae.sweep(MODEL, bent(), knots=KNOTS, truth=bent(), value="truth")


def test_the_ranking_is_by_loo_and_finds_the_bend(result):
    ranking = result.ranking.set_index("knots")
    elpd = {k: pysae.loo(result.fits[f"knots={k}"]).elpd for k in (0, ranking.index[0])}
    gap = elpd[0] - elpd[ranking.index[0]]
    assert ranking.elpd.is_monotonic_decreasing
    assert ranking.loc[0, ["elpd_difference", "se_difference"]].tolist() == pytest.approx(
        [gap.sum(), gap.std() * len(gap) ** 0.5]
    )
    assert ranking.index[-1] == 0
    truth = bent().truth.to_numpy()
    assert ranking.asd[0] == pytest.approx(
        ((result.fits["knots=0"].estimates().estimate - truth) ** 2).mean()
    )


def test_the_stack_behaves_like_a_fit(result, tmp_path):
    weights = result.ranking.set_index("variant").weight
    mixture = sum(w * result.fits[name].estimates().estimate for name, w in weights.items())
    table = result.stacked.estimates()
    assert ((table.estimate - mixture).abs() < 0.1 * table.sd).all()
    assert result.stacked.parameters()["mean"].sum() == pytest.approx(1)
    result.stacked.save(tmp_path / "stack.nc")
    again = pysae.load(tmp_path / "stack.nc")
    pd.testing.assert_frame_equal(again.estimates(), table)
    assert 0.1 < pysae.check(again).summary["predictive_p_value"] < 0.9
    assert again.to_arviz().posterior["theta"].shape == (4, 1000, len(table))


def test_stacking_weights_against_a_grid():
    elpd = np.random.default_rng(0).normal(size=(40, 2)) + np.array([0, 0.2])
    grid = np.linspace(0, 1, 10001)
    best = grid[np.log(np.exp(elpd) @ [grid, 1 - grid]).sum(axis=0).argmax()]
    assert stacking_weights(elpd)[0] == pytest.approx(best, abs=2e-4)


@pytest.mark.slow
def test_it_resumes_after_a_failure_and_ignores_the_truth(result, tmp_path, monkeypatch):
    real, fitted = sweeping.fit_variant, []

    def fragile(model, *rest):
        fitted.append(model)
        if len(fitted) == 2:
            raise MemoryError("out of memory")
        return real(model, *rest)

    monkeypatch.setattr(sweeping, "fit_variant", fragile)
    with ThreadPoolExecutor(1) as executor:
        options = {"knots": KNOTS, "checkpoint": tmp_path, "executor": executor}
        with pytest.warns(UserWarning, match="1 variants failed"):
            first = pysae.sweep(MODEL, bent(), **options)
        assert first.ranking.problem.dropna().tolist() == ["out of memory"]
        assert len(first.fits) == 3
        second = pysae.sweep(MODEL, bent(), **options)
    assert len(fitted) == 5
    pd.testing.assert_frame_equal(second.ranking, result.ranking[second.ranking.columns])
    pd.testing.assert_frame_equal(second.stacked.estimates(), result.stacked.estimates())


@pytest.mark.slow
def test_another_sheet_of_the_same_file_is_not_resumed(tmp_path):
    frame = bent()
    with pd.ExcelWriter(tmp_path / "areas.xlsx") as book:
        frame.to_excel(book, sheet_name="low", index=False)
        frame.assign(y=frame.y + 1000).to_excel(book, sheet_name="high", index=False)
    with ThreadPoolExecutor(1) as executor:
        low, high = (
            pysae.sweep(
                MODEL,
                read_table(tmp_path / "areas.xlsx", options=ReadOptions(sheet=sheet)),
                knots=[0],
                checkpoint=tmp_path / "kept",
                executor=executor,
            ).stacked.estimates()
            for sheet in ("low", "high")
        )
    np.testing.assert_allclose(high.estimate - low.estimate, 1000, rtol=0.01)


@pytest.mark.slow
def test_a_dask_cluster_that_loses_a_worker_gives_the_same_result(result, cli):
    distributed = pytest.importorskip("distributed")
    bent().to_csv("areas.csv", index=False)
    local = {
        "host": "127.0.0.1",
        "dashboard_address": None,
        "n_workers": 2,
        "threads_per_worker": 1,
    }
    with distributed.LocalCluster(**local) as cluster:
        killed = []

        def kill_a_busy_worker():
            deadline = time.monotonic() + 60
            while not killed and time.monotonic() < deadline:
                for worker in list(cluster.scheduler.workers.values()):
                    if worker.processing and not killed:
                        time.sleep(0.5)
                        psutil.Process(worker.pid).kill()
                        killed.append(worker.pid)
                time.sleep(0.05)

        killer = threading.Thread(target=kill_a_busy_worker)
        killer.start()
        arguments = ["--model", "fh", "--formula", MODEL.formula, "--area", "area", "--se", "se"]
        arguments += ["--knots", "0-2,4", "--scheduler", cluster.scheduler_address]
        outcome = cli("sweep", "areas.csv", *arguments, "--out", "out")
        killer.join()
    assert killed
    assert outcome.status == 0
    np.testing.assert_allclose(pd.read_csv("out/sweep.csv").elpd, result.ranking.elpd, rtol=1e-9)
    np.testing.assert_allclose(
        pd.read_csv("out/estimates.csv").estimate, result.stacked.estimates().estimate
    )
    assert len(list(Path("out/variants").iterdir())) == 4


def test_the_grid_rewrites_the_spline_and_drops_repeats():
    model = pysae.Longitudinal("y ~ z + spline(log(`a (b`), degree=2) + C(r)", **KEYS)
    grid = {
        "knots": [0, 3],
        "placement": ["equal", "split"],
        "split": [1, 2.5],
        "random_walk": [False, True],
    }
    found = variants(model, grid)
    assert len(found) == 2 * (1 + 1 + 2)
    _, chosen = found["knots=3 placement=split split=2.5 random_walk=True"]
    assert chosen.random_walk
    assert chosen.formula == (
        "y ~ z + spline(log(`a (b`), knots=3, degree=2, basis='truncated', "
        "placement='split', split=2.5) + C(r)"
    )


def test_what_is_wrong_for_every_variant_is_an_input_error():
    with pytest.raises(pysae.InputError, match="no column se"):
        pysae.sweep(MODEL, bent().drop(columns="se"), knots=KNOTS)
    with pytest.raises(pysae.InputError, match="something to vary"):
        pysae.sweep(MODEL, bent())


def test_a_walks_prior_stays_with_the_variants_that_have_one():
    model = pysae.Longitudinal.sprwm("y ~ x", priors={"time_sd": "half_normal(9)"}, **KEYS)
    found = variants(model, {"random_walk": [False, True]})
    assert [dict(each.priors) for _, each in found.values()] == [{}, dict(model.priors)]


def test_another_version_of_the_engine_does_not_resume(monkeypatch):
    task = (
        pysae.FayHerriot("y ~ x", area="area", se="se"),
        read_table(one_year()),
        Settings(),
        "area",
    )
    before = _identities({"only": task})
    assert _identities({"only": task}) == before
    monkeypatch.setattr("pysae.engines.embedded.version", lambda name: "9.9")
    assert _identities({"only": task}) != before
