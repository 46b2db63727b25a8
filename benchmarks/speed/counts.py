"""Models of real counts: whole commands, ML beside glmmTMB, and growth with the table.

Usage: python -m benchmarks.speed.counts [commands] [beside_glmmtmb] [growth]
ROWS picks the commands whose names hold it.
The second needs an Rscript on the PATH that has glmmTMB.
"""

import os
import re
import resource
import shlex
import subprocess
import sys
import tempfile
import warnings
from pathlib import Path
from statistics import median

import numpy as np
import pandas as pd

import pysae
from benchmarks.common import SHARED, print_row
from benchmarks.real_counts import murders, ohio
from benchmarks.speed.commands import ROOT, run
from benchmarks.speed.timing import ours, timed

_FORMULA = "murders ~ log(density) + perc2029"
_MURDERS = f"fit murders.csv --model fh --formula '{_FORMULA}' --area fips --family binomial"
_MURDERS += " --trials population"
_PANEL = "--model longitudinal --area fips --time year --exposure population"
_OHIO = f"fit ohio.csv {_PANEL} --formula 'deaths ~ t'"
_WITH_PROCESS = f"{_PANEL} --family poisson --neighbours us-counties --set random_walk=true"
_WITH_PROCESS += " --set area_process=spatial-ar1"
_IN_SPACE_AND_TIME = f"{_WITH_PROCESS} --set interaction=none"
_DATA = shlex.quote(str(SHARED.resolve() / "data"))
COMMANDS = {
    "Binomial, 2,196 counties' murders in 1990": _MURDERS,
    "The same with BYM2": f"{_MURDERS} --neighbours us-counties",
    "The same with SAR": f"{_MURDERS} --neighbours us-counties --spatial sar",
    "The same with a spline and `(1\\|state)`": _MURDERS.replace(
        _FORMULA, "murders ~ spline(log(density)) + (1|state)"
    ),
    "Poisson, Ohio's 88 counties by 21 years": f"{_OHIO} --family poisson --set interaction=pooled",
    "The same with a variance for each year": f"{_OHIO} --family poisson",
    "Negative binomial, Ohio": f"{_OHIO} --family negative-binomial --set interaction=none",
    "Poisson, 2,196 counties' murders by 17 years": f"fit all.csv {_PANEL} --family poisson "
    "--formula 'murders ~ log(density)' --set interaction=pooled --set random_walk=true",
    "Spatial AR(1), 300 counties' murders by 5 years": f"fit some.csv {_IN_SPACE_AND_TIME} "
    "--formula 'murders ~ log(density)'",
    "Spatial AR(1), Ohio": f"fit ohio.csv {_IN_SPACE_AND_TIME} --formula 'deaths ~ t'",
    "Spatial AR(1), Ohio, with a variance for each year": f"fit ohio.csv {_WITH_PROCESS} "
    "--formula 'deaths ~ t'",
    "Spatial AR(1), 2,196 counties' murders by 17 years": f"fit all.csv {_IN_SPACE_AND_TIME} "
    "--formula 'murders ~ log(density)'",
    "Ohio by sex and race, standardised and ranked": f"run ohio.toml --data {_DATA}/counts",
    "Seattle by PUMA and sex": f"run seattle.toml --data {_DATA}/microdata",
}
_IN_R = """
suppressMessages(library(glmmTMB))
d <- read.csv("{file}")
fit <- function() glmmTMB({formula}, family = {family}, data = d)
found <- fit()
cat(median(replicate(5, sum(system.time(fit())[1:2]))), format(logLik(found)[1], digits = 12))
"""


def _write_tables(folder: Path) -> None:
    table = murders().assign(state=lambda each: each.fips.str[:2])
    table.to_csv(folder / "all.csv", index=False)
    table.query("year == 1990").to_csv(folder / "murders.csv", index=False)
    some = table[table.fips.isin(table.fips.unique()[:300]) & (table.year > 1991)]
    some.to_csv(folder / "some.csv", index=False)
    manual = (ROOT / "docs/subgroups.md").read_text()
    for name, study in re.findall(r"```toml\n# (\S+)\n(.*?)```", manual, re.DOTALL):
        (folder / name).write_text(study)
    ohio().to_csv(folder / "ohio.csv", index=False)


def commands(folder: Path) -> None:
    importing = [sys.executable, "-c", "import pandas"]
    for name, command in COMMANDS.items():
        if os.environ.get("ROWS", "") not in name:
            continue
        unit = median(timed(lambda: subprocess.check_call(importing))[1] for _ in range(5))
        seconds, _, ess, _ = run(ROOT, command, folder)
        most = resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss / 1e6
        print_row(
            name, f"{seconds:.1f}", f"{seconds / unit:.0f}", f"{ess:,.0f}", f"{most:.1f} GB so far"
        )


def beside_glmmtmb(folder: Path) -> None:
    binomial = {"area": "fips", "family": "binomial", "trials": "population"}
    panel = {"area": "fips", "time": "year", "exposure": "population"}
    by_county = "cbind(murders, population - murders) ~ log(density) + perc2029 + (1|fips)"
    by_year = "deaths ~ t + offset(log(population)) + (1|fips)"
    trials = panel | {"exposure": None, "trials": "population", "family": "beta-binomial"}
    for file, model, formula, family in [
        ("murders.csv", pysae.FayHerriot(_FORMULA, **binomial), by_county, "binomial"),
        (
            "ohio.csv",
            pysae.Longitudinal("deaths ~ t", family="poisson", interaction="pooled", **panel),
            f"{by_year} + (1|fips:year)",
            "poisson",
        ),
        (
            "ohio.csv",
            pysae.Longitudinal(
                "deaths ~ t", family="negative-binomial", interaction="none", **panel
            ),
            by_year,
            "nbinom2",
        ),
        (
            "ohio.csv",
            pysae.Longitudinal("deaths ~ t", interaction="none", **trials),
            "cbind(deaths, population - deaths) ~ t + (1|fips)",
            "betabinomial",
        ),
    ]:
        table = pd.read_csv(folder / file)
        runs = [timed(lambda m=model, t=table: pysae.fit(m, t, method="ml")) for _ in range(5)]
        script = _IN_R.format(file=folder / file, formula=formula, family=family)
        seconds, height = map(float, subprocess.check_output(["Rscript", "-e", script]).split())
        gap = runs[0][0].diagnostics()["log_likelihood"] - height
        print_row(
            file, model.family, f"{median(s for _, s in runs):.2f}", f"{seconds:.2f}", f"{gap:.1e}"
        )


def growth(_: Path) -> None:
    """Simulated counts, with about 3 cases in an area, on a square lattice."""
    for spatial in ("none", "bym2"):
        runs = []
        for side in (50, 158):
            rng, area = np.random.default_rng(0), np.arange(side**2).reshape(side, side)
            smooth = np.sin(area // side / 4) * np.cos(area % side / 5)
            cases = rng.poisson(3 * np.exp(rng.normal(0.6 * smooth, 0.3)))
            table = pd.DataFrame({"area": area.ravel(), "cases": cases.ravel(), "n": 3})
            pairs = np.hstack(
                [[area[1:].ravel(), area[:-1].ravel()], [area[:, 1:].ravel(), area[:, :-1].ravel()]]
            )
            graph = pd.DataFrame(pairs.T, columns=["area", "neighbour"])
            options = {
                "family": "poisson",
                "exposure": "n",
                "neighbours": graph,
                "spatial": spatial,
            }
            runs.append(ours(pysae.FayHerriot("cases ~ 1", area="area", **options), table))
        print_row(spatial, *runs, f"{runs[1].seconds / runs[0].seconds:.1f} times")


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    with tempfile.TemporaryDirectory() as scratch:
        _write_tables(Path(scratch))
        for each in (commands, beside_glmmtmb, growth):
            if each.__name__ in sys.argv[1:] or not sys.argv[1:]:
                each(Path(scratch))
