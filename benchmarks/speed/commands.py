"""Whole commands beside an earlier release, whose checkout is the first argument.

Each runs with the default settings, from start to written report. Further arguments choose rows.
"""

import json
import os
import shlex
import subprocess
import sys
import tempfile
from pathlib import Path
from statistics import median

from benchmarks.common import SHARED, county_panel, print_row
from benchmarks.speed.timing import timed
from benchmarks.speed.tracts import simulated_areas

ROOT = Path(__file__).parents[2]
COMMANDS = {
    "reml": f"fit {ROOT}/data/milk/milk.csv --model fh --formula 'direct_est ~ C(major_area)' "
    "--area small_area --se std_error --method reml",
    "tracts": "fit areas.csv --model fh --formula 'y ~ x + z' --area area --se se",
    "state-income": "demo state-income",
    "panel": "fit panel.csv --model sprwm --area fips --time year --moe acs1_mhi_moe "
    "--formula 'acs1_mhi ~ spline(bea_per_capita_income, knots=5)'",
    "child-poverty": f"demo child-poverty --data {SHARED}/data/counties",
}


def run(checkout: Path, command: str, folder: Path) -> tuple[float, float, float]:
    """CPU seconds, the least ESS, and the saved fit's megabytes."""
    out = Path(tempfile.mkdtemp(dir=folder))
    arguments = [sys.executable, "-m", "pysae", *shlex.split(command), "--out", str(out)]
    environment = os.environ | {"PYTHONPATH": str(checkout)}
    _, seconds = timed(
        lambda: subprocess.run(
            arguments, cwd=folder, env=environment, check=True, capture_output=True
        )
    )
    summary = json.loads((out / "summary.json").read_text())
    ess = min(
        each.get("min_ess_bulk") or 0 for each in summary.get("models", {"": summary}).values()
    )
    return seconds, ess, (out / "fit.nc").stat().st_size / 1e6


if __name__ == "__main__":
    print_row("Work", "CPU seconds", "Release's", "ESS", "Release's", "fit.nc, MB", "Release's")
    with tempfile.TemporaryDirectory() as scratch:
        simulated_areas(85_000).to_csv(Path(scratch, "areas.csv"), index=False)
        county_panel().to_csv(Path(scratch, "panel.csv"), index=False)
        for name in sys.argv[2:] or COMMANDS:
            runs = [
                [
                    run(each, COMMANDS[name], Path(scratch))
                    for _ in range(3 if name == "reml" else 1)
                ]
                for each in (ROOT, Path(sys.argv[1]).resolve())
            ]
            ours, theirs = (map(median, zip(*each, strict=True)) for each in runs)
            print_row(name, *(f"{x:,.1f}" for pair in zip(ours, theirs, strict=True) for x in pair))
