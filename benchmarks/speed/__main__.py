"""pysae beside its peers, in CPU time. Arguments choose rows; by default, all of them."""

import os
import subprocess
import sys
import tempfile
import warnings
from statistics import median

import numpy as np
import pandas as pd

import pysae
from benchmarks import common, simulated_counties
from benchmarks.common import print_row, state_table
from benchmarks.speed import rivals, spatial
from benchmarks.speed.census import census
from benchmarks.speed.reading import reading
from benchmarks.speed.records import records
from benchmarks.speed.timing import Run, ours, timed
from benchmarks.speed.tracts import FAY_HERRIOT, at_two_sizes, fit_tracts, simulated_areas
from pysae.engines import cmdstan

PANEL = state_table("panel_1995_1999")


def spm(priors: str = "default") -> pysae.Longitudinal:
    formula = "cps_median ~ spline(irs_mean_agi, knots=5)"
    return pysae.Longitudinal.spm(formula, area="state", time="year", se="cps_se", priors=priors)


def _rates(work: str, own: Run, name: str, rival: Run) -> None:
    print_row(work, own, f"{name}: {rival}", f"{own.rate / rival.rate:,.1f} times", "10 times")


def paper_priors() -> None:
    _rates("SPM, the papers' priors", ours(spm("paper"), PANEL), "JAGS", rivals.spm_in_jags(PANEL))


def default_priors() -> None:
    plain = rivals.spm_in_stan(PANEL, pysae.fit(spm(), PANEL))
    _rates("SPM, default priors", ours(spm(), PANEL), "plain Stan", plain)


def fay_herriot() -> None:
    from saePy.mseFH import mseFH
    from samplics.sae import EblupAreaModel
    from samplics.utils.types import FitMethod

    frame = simulated_areas(3000)
    x, areas = frame[["x", "z"]].to_numpy(), frame.area.to_numpy()

    def reml() -> pd.DataFrame:
        return pysae.fit(FAY_HERRIOT, frame, method="reml").estimates()

    def samplics() -> np.ndarray:
        model = EblupAreaModel(FitMethod.reml)
        model.fit(frame.y.to_numpy(), x, areas, frame.se.to_numpy())
        model.predict(x, areas)
        return np.array(list(model.area_est.values()))

    own = timed(lambda: [reml() for _ in range(20)])[1] / 20
    estimates, slow = timed(samplics)
    np.testing.assert_allclose(estimates, reml().estimate, rtol=1e-4)
    fast = timed(lambda: mseFH("y ~ x + z", "var", "REML", data=frame.assign(var=frame.se**2)))[1]
    peers, ratio = f"saepy {fast:.1f} s, samplics {slow:.1f} s", min(fast, slow) / own
    print_row("Fay-Herriot REML, 3,000", f"{own:.3f} s", peers, f"{ratio:.0f} times", "100 times")
    bayes = ours(FAY_HERRIOT, frame)
    ratio = f"{bayes.seconds / slow:.2f} of the time"
    print_row("Fay-Herriot Bayes, 3,000", bayes, f"samplics REML {slow:.1f} s", ratio, "less")


def counties() -> None:
    frame = simulated_counties.simulate()
    own, direct = ours(simulated_counties.MODEL, frame), rivals.counties_in_stan(frame)
    _rates("Errors-in-variables, 3,142", own, "direct transcription", direct)


def county_panel() -> None:
    whole = common.county_panel()
    tenth = whole[whole.fips.isin(whole.fips.unique()[::10])]
    formula = "acs1_mhi ~ spline(bea_per_capita_income, knots=5)"
    model = pysae.Longitudinal.sprwm(formula, area="fips", time="year", moe="acs1_mhi_moe")
    large, small = ours(model, whole), ours(model, tenth)
    ratio = f"{large.seconds / small.seconds:.1f} times the time"
    print_row(f"SPRWM, {len(whole):,} rows", large, f"{len(tenth):,} rows: {small}", ratio, "12")


def tracts() -> None:
    (large, memory), (small, _) = at_two_sizes(fit_tracts)
    ratio = f"{large.seconds / small.seconds:.1f} times the time, {memory / 1e9:.2f} GB"
    print_row("Fay-Herriot Bayes, 85,000", large, f"8,500: {small}", ratio, "12, 2 GB")


def start_up() -> None:
    def seconds(*arguments: str) -> float:
        command = [sys.executable, *arguments]
        runs = [timed(lambda: subprocess.check_output(command)) for _ in range(5)]
        return median(seconds for _, seconds in runs)

    own, pandas = seconds("-m", "pysae", "--help"), seconds("-c", "import pandas")
    ratio = f"{own / pandas:.2f} of the time"
    print_row("`pysae --help`", f"{own:.2f} s", f"importing pandas {pandas:.2f} s", ratio, "less")


def engines() -> None:
    if not (status := cmdstan.status()).is_ready:
        print_row("SPM on CmdStan", "not run", status.detail, "", "")
        return
    with tempfile.TemporaryDirectory() as os.environ["PYSAE_CACHE"]:
        cold, warm = (ours(spm(), PANEL, engine="cmdstan") for _ in range(2))
    beside = f"CmdStan: {warm}; {cold.seconds:.0f} s with the build"
    print_row("SPM, embedded", ours(spm(), PANEL), beside, "", "")


ROWS = paper_priors, default_priors, fay_herriot, counties, county_panel, tracts, start_up, engines
ROWS += (*spatial.ROWS, reading, records, census)

if __name__ == "__main__":
    warnings.simplefilter("ignore")
    pysae.fit(FAY_HERRIOT, simulated_areas(30))  # Imports are in nobody's time.
    print_row("Work", "pysae", "Beside", "Result", "Target")
    print_row(*["---"] * 5)
    for name in sys.argv[1:] or [row.__name__ for row in ROWS]:
        {row.__name__: row for row in ROWS}[name]()
