"""The same models as one would write them by hand, in JAGS and in Stan."""

import subprocess
import tempfile
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import stanli

import pysae
from benchmarks.speed.timing import Run, timed
from pysae.engines import jags

HERE = Path(__file__).parent


def _panel_data(panel: pd.DataFrame) -> tuple[dict, float, float]:
    """Standardised, with the scales of the estimates and of the covariate."""
    y, x = panel.cps_median, panel.irs_mean_agi
    z = ((x - x.mean()) / x.std()).to_numpy()
    knots = np.quantile(z, np.arange(1, 6) / 6)
    data = {
        "n_rows": len(panel),
        "n_areas": panel.state.nunique(),
        "n_times": panel.year.nunique(),
        "area": pd.factorize(panel.state)[0] + 1,
        "time": pd.factorize(panel.year)[0] + 1,
        "direct": ((y - y.mean()) / y.std()).to_numpy(),
        "se": (panel.cps_se / y.std()).to_numpy(),
        "fixed": np.column_stack([np.ones(len(z)), z]),
        "basis": np.maximum(z[:, None] - knots, 0),
    }
    return data, y.std(), x.std()


def spm_in_jags(panel: pd.DataFrame, draws: int = 10_000) -> Run:
    data, y_scale, x_scale = _panel_data(panel)
    data["rate"] = 0.001 / np.array([y_scale / x_scale, *[y_scale] * (1 + data["n_times"])]) ** 2
    with tempfile.TemporaryDirectory() as scratch:
        folder, seconds = Path(scratch), 0.0
        (folder / "data.R").write_text(jags.running._dump(data))
        for chain in range(4):
            start = jags.running._dump(
                {"precision": np.full(len(data["rate"]), 10), ".RNG.seed": chain + 1}
            )
            (folder / "start.R").write_text(f'{start}".RNG.name" <- "base::Mersenne-Twister"\n')
            (folder / "run").write_text(
                f'load glm\nmodel in "{HERE / "spm.bug"}"\ndata in "data.R"\ncompile\n'
                'parameters in "start.R"\ninitialize\nupdate 1000\n'
                "monitor theta, thin(5)\nmonitor deviation, thin(5)\n"
                f'update {draws}\ncoda *, stem("draws-{chain}-")\nexit\n'
            )
            run = partial(subprocess.run, ["jags", "run"], cwd=folder, capture_output=True)
            seconds += timed(run)[1]
        chains = [jags.running._read_coda(folder, chain, draws // 5) for chain in range(4)]
    return Run.of(np.stack([np.hstack([c["theta"], c["deviation"]]) for c in chains]), 0, seconds)


def _in_stan(name: str, data: dict, **settings: object) -> Run:
    code = (HERE / name).read_text()
    run, seconds = timed(
        lambda: stanli.Model(stan_code=code, data=data).sample(seed=1, refresh=0, **settings)
    )
    shape = (settings["chains"], settings["samples"], -1)
    draws = np.concatenate([run.draws(n).reshape(shape) for n in ("theta", "deviation")], axis=-1)
    return Run.of(draws, int(run["divergent__"].sum()), seconds)


def spm_in_stan(panel: pd.DataFrame, fit: pysae.Fit) -> Run:
    """With the half-normal priors that ``fit`` worked out."""
    data, y_scale, x_scale = _panel_data(panel)
    priors = fit.diagnostics()["sd_priors"].values()
    scales = np.array([float(each.removeprefix("half_normal(")[:-1]) for each in priors]) / y_scale
    scales[0] *= x_scale
    settings = {"chains": 4, "warmup": 500, "samples": 1000, "delta": 0.9}
    return _in_stan("spm.stan", data | {"prior_scale": scales}, **settings)


def counties_in_stan(frame: pd.DataFrame) -> Run:
    """Short chains, since every step goes to the greatest tree depth."""
    children = frame.children
    measures = [
        (frame.survey_poor, frame.survey_size**-0.5, children / frame.survey_size),
        (frame.acs_poor, frame.acs_size**-0.5, children / frame.acs_size),
        (frame.census_poor, 5 / children, np.nan),
        (frame.tax_poor, children**-0.5, np.nan),
        (frame.nonfilers, children**-0.5, np.nan),
        (frame.food_stamps, 1.0, np.nan),
    ]
    rows = pd.concat(
        pd.DataFrame({"value": v, "shape": s, "limit": t, "measure": m, "area": frame.index + 1})
        for m, (v, s, t) in enumerate(measures, 1)
    )
    seen, under = rows[rows.value > 0], rows[(rows.value == 0) & rows.limit.notna()]
    columns = {
        "log_children": np.log(children),
        **{name: seen[name] for name in ("area", "measure", "shape")},
        "value": np.log(seen.value),
        "has_constant": 1.0 * (seen.measure == 3),
        "is_quadratic": 1.0 * (seen.measure == 6),
        **{f"under_{name}": under[name] for name in ("area", "measure", "shape")},
        "threshold": np.log(under.limit),
    }
    sizes = {"n_areas": len(frame), "n_seen": len(seen), "n_under": len(under)}
    data = sizes | {name: values.to_numpy() for name, values in columns.items()}
    # Started at a good guess: intercepts 0, slopes 1, and each county at its tax count.
    start = [-1.75, -1, *[0] * 5, *[1] * 5, 0, *[0] * 6, -3, *np.log(frame.tax_poor + 1)]
    settings = {"chains": 2, "warmup": 200, "samples": 200, "delta": 0.9}
    return _in_stan("counties.stan", data, inits=np.tile(start, (2, 1)), **settings)
