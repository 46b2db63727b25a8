import dataclasses
import json
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import pysae
from pysae.engines import embedded
from tests.support.panels import KEYS, one_year

FAY_HERRIOT = pysae.FayHerriot("y ~ x + region", area="area", se="se")
NUMBERS = ["estimate", "sd", "lower", "upper"]


def test_row_order_changes_nothing(small_fit, panel):
    again = pysae.fit(small_fit.model, panel[::-1])
    pd.testing.assert_frame_equal(
        again.estimates()[::-1].reset_index(drop=True), small_fit.estimates(), check_exact=True
    )


def test_units_change_nothing(small_fit, panel):
    rescaled = panel.assign(
        y=panel.y * 1e-7, se=panel.se * 1e-7, x=panel.x * 3e5 + 7, year=panel.year * 12
    )
    again = pysae.fit(small_fit.model, rescaled)
    np.testing.assert_allclose(again.estimates()[NUMBERS] * 1e7, small_fit.estimates()[NUMBERS])


@pytest.mark.newest
def test_a_file_a_variance_and_a_margin_give_the_same_fit(tmp_path):
    frame = one_year().assign(v=lambda f: f.se**2, m=lambda f: f.se * 1.959963984540054)
    frame.to_csv(tmp_path / "areas.csv", index=False)
    expected = pysae.fit(FAY_HERRIOT, frame).estimates()
    for change in ({"var": "v"}, {"moe": "m", "moe_level": 0.95}):
        model = dataclasses.replace(FAY_HERRIOT, se=None, **change)
        pd.testing.assert_frame_equal(
            pysae.fit(model, tmp_path / "areas.csv").estimates(), expected
        )


def test_the_seed_decides_the_draws():
    first, same, other = (pysae.fit(FAY_HERRIOT, one_year(), seed=s).estimates() for s in (5, 5, 6))
    assert first.equals(same)
    assert not first.equals(other)


def test_a_failed_run_is_retried_with_more_effort(monkeypatch):
    real_sample, efforts = embedded.sample, []

    def first_diverges(prepared, effort, progress):
        efforts.append(effort)
        draws = real_sample(prepared, effort, progress)
        draws.diverging[0, 0] |= len(efforts) == 1
        return draws

    monkeypatch.setattr(embedded, "sample", first_diverges)
    record = pysae.fit(FAY_HERRIOT, one_year()).diagnostics()
    assert (record["converged"], record["attempts"], record["draws"]) == (True, 2, 3000)
    assert efforts[1].target_acceptance > efforts[0].target_acceptance


def test_a_run_that_stays_short_is_flagged():
    with pytest.warns(pysae.ConvergenceWarning, match="bulk ESS is"):
        fit = pysae.fit(FAY_HERRIOT, one_year().dropna(), draws=10)
    assert not fit.converged
    assert "NOT CONVERGED" in str(fit)
    with pytest.warns(pysae.ConvergenceWarning, match="short has NOT CONVERGED"):
        table = pysae.compare({"short": fit}, one_year().dropna()[["area", "truth"]])
    assert table.converged.tolist() == [pd.NA, False]


@pytest.mark.parametrize("fault", ["divergence", "stuck chain"])
def test_a_fault_in_the_draws_is_flagged(fault, monkeypatch):
    real_sample = embedded.sample

    def spoiled(*arguments):
        draws = real_sample(*arguments)
        if fault == "divergence":
            draws.diverging[0, 0] = True
        else:
            draws.variables["theta"][0, :, 2] += 100
        return draws

    monkeypatch.setattr(embedded, "sample", spoiled)
    message = "1 of the transitions diverged" if fault == "divergence" else r"R-hat .* theta\[a"
    with pytest.warns(pysae.ConvergenceWarning, match=message):
        assert not pysae.fit(FAY_HERRIOT, one_year()).converged


def test_with_every_effect_off_it_is_weighted_least_squares(panel):
    model = pysae.Longitudinal("y ~ x", area_effect=False, interaction="none", **KEYS)
    seen = panel.dropna()
    line, covariance = np.polyfit(seen.x, seen.y, 1, w=1 / seen.se, cov="unscaled")
    slope = pysae.fit(model, panel).parameters().set_index("parameter").loc["coefficient[x]"]
    assert slope["mean"] == pytest.approx(line[0], abs=4 * np.sqrt(covariance[0, 0] / 4000))
    assert slope["sd"] == pytest.approx(np.sqrt(covariance[0, 0]), rel=0.05)


def test_progress_goes_to_standard_error(capsys):
    pysae.fit(FAY_HERRIOT, one_year(), progress=True)
    printed = capsys.readouterr()
    assert printed.out == ""
    assert "100%" in printed.err


@pytest.mark.parametrize(
    ("setting", "message"),
    [
        ({"engine": "cmdstn"}, "Did you mean cmdstan"),
        ({"chains": 1}, "chains must be a whole number from 2"),
        ({"draws": 2.5}, "draws must be"),
        ({"seed": -1}, "seed must be"),
        ({"method": "mcmc"}, "method must be"),
    ],
)
def test_bad_settings(setting, message):
    with pytest.raises(pysae.InputError, match=message):
        pysae.fit(FAY_HERRIOT, one_year(), **setting)


def test_a_second_run_is_announced_and_can_be_turned_off(cli):
    one_year().to_csv("areas.csv", index=False)
    command = "fit areas.csv --model fh --area area --se se --draws 20 --force --out out"
    command = [*command.split(), "--formula", "y ~ x"]
    for flags, attempts, draws in [([], 2, 60), (["--no-retry"], 1, 20)]:
        found, record = cli(*command, *flags), json.loads(Path("out/summary.json").read_text())
        is_said = re.search(r"not converge: .* for \S+.*Running it again.*--no-retry", found.err)
        assert bool(is_said) == ("second run" in " ".join(record["notes"])) == (attempts == 2)
        assert (found.status, record["attempts"], record["draws"]) == (3, attempts, draws)
