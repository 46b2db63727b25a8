"""Whole commands beside an earlier release, whose checkout is the first argument.

Each runs with the default settings, from start to written report. Further arguments choose rows.
"""

import json
import os
import shlex
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

from benchmarks.common import SHARED, county_panel, print_row
from benchmarks.speed.timing import timed
from benchmarks.speed.tracts import simulated_areas

ROOT = Path(__file__).parents[2]
COUNTIES = f"--data {SHARED}/data/counties"
COMMANDS = {
    "reml": f"fit {ROOT}/data/milk/milk.csv --model fh --formula 'direct_est ~ C(major_area)' "
    "--area small_area --se std_error --method reml",
    "tracts": "fit areas.csv --model fh --formula 'y ~ x + z' --area area --se se",
    "state-income": "demo state-income",
    "panel": "fit panel.csv --model sprwm --area fips --time year --moe acs1_mhi_moe "
    "--formula 'acs1_mhi ~ spline(bea_per_capita_income, knots=5)'",
    "child-poverty": f"demo child-poverty {COUNTIES}",
    # The same work on both sides, where the demo itself has changed.
    "earlier-child-poverty": f"run {{release}}/data/child-poverty/real.toml {COUNTIES}",
}
FIGURES = "CPU seconds", "Elapsed", "ESS", "fit.nc, MB"


def run(checkout: Path, command: str, folder: Path) -> tuple[float, ...]:
    """The ``FIGURES``; the ESS is the least of any model."""
    out = Path(tempfile.mkdtemp(dir=folder))
    arguments = [sys.executable, "-m", "pysae", *shlex.split(command), "--out", str(out)]
    environment, started = os.environ | {"PYTHONPATH": str(checkout)}, time.perf_counter()
    _, seconds = timed(
        lambda: subprocess.run(
            arguments, cwd=folder, env=environment, check=True, capture_output=True
        )
    )
    elapsed, summary = time.perf_counter() - started, json.loads((out / "summary.json").read_text())
    ess = min(
        each.get("min_ess_bulk") or 0 for each in summary.get("models", {"": summary}).values()
    )
    return seconds, elapsed, ess, (out / "fit.nc").stat().st_size / 1e6


if __name__ == "__main__":
    release = Path(sys.argv[1]).resolve()
    print_row("Work", *(words for figure in FIGURES for words in (figure, "The release's")))
    with tempfile.TemporaryDirectory() as scratch:
        simulated_areas(85_000).to_csv(Path(scratch, "areas.csv"), index=False)
        county_panel().to_csv(Path(scratch, "panel.csv"), index=False)
        for name in sys.argv[2:] or COMMANDS:
            command = COMMANDS[name].replace("{release}", str(release))
            runs = [
                [run(each, command, Path(scratch)) for each in (ROOT, release)]
                for _ in range(5 if name == "reml" else 1)
            ]
            print_row(name, *(f"{x:,.2f}" for x in np.median(runs, axis=0).T.ravel()))
