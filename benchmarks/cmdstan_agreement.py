"""The five papers' models on the real tables, on CmdStan and on the embedded engine."""

import warnings

import pysae
from benchmarks.common import SHARED, county_table, print_row, state_table
from benchmarks.county_poverty import PAPER
from pysae.resources import resource
from pysae.study.plan import read_study


def of_demo(demo: str, *names: str):
    jobs = read_study(resource("data", demo, "real.toml"), SHARED / "data/states", {}).jobs
    return {job.name: (job.model, job.table) for job in jobs if job.name in names}


def cases():
    sizes = state_table("cps_sample_size_1989")[["state", "sample_size"]]
    keys = {"area": "state", "time": "year", "size": "sample_size"}
    splines = ["SPM, 5 realigned knots", "SPRWM, 5 realigned knots", "SPM, 5 radial quantile knots"]
    return {
        **of_demo("state-income", "GNK", *splines),
        **of_demo("family-income", "Bivariate, Bayes"),
        "Mean and variance": (
            pysae.MeanVariance("cps_median ~ irs_mean_agi", **keys),
            state_table("panel_1995_1999").merge(sizes),
        ),
        "Errors in variables": (PAPER, county_table("county_child_poverty_2016")),
    }


if __name__ == "__main__":
    warnings.filterwarnings("ignore", "No estimate can be made")
    print_row("Model", "Rows", "Verdict", "Largest difference, in SDs", "CPU seconds on each")
    for name, (model, table) in cases().items():
        result = pysae.crosscheck(model, table, ["embedded", "cmdstan"])
        ours, theirs = (fit.estimates() for fit in result.fits.values())
        gap = ((ours.estimate - theirs.estimate).abs() / ours.sd).max()
        seconds = [f"{fit.diagnostics()['cpu_seconds']:.0f}" for fit in result.fits.values()]
        print_row(name, len(ours), result, f"{gap:.2f}", " and ".join(seconds))
