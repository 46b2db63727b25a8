"""Whatever a public call is given, it gives a result or an InputError."""

import inspect
from functools import partial

import pandas as pd
import pytest

import pysae
from tests.support.panels import KEYS, one_year, small_panel

WRONG = [
    None,
    -1.5,
    "nonsense",
    [],
    [["a"]],
    {"a": [1]},
    pd.Series([1, 2]),
    pd.DataFrame({"a": [1, 2]}),
    object(),
]
FH = {"formula": "y ~ spline(x, knots=1)", "area": "area", "se": "se"}


def calls(fit):
    panel, model = small_panel(), pysae.FayHerriot(**FH)
    truth = panel[panel.year == 2004][["area", "year", "truth"]]
    plots = {name: getattr(pysae.plots, name) for name in pysae.plots.__all__}
    return [
        (pysae.FayHerriot, FH),
        (pysae.Longitudinal, FH | KEYS),
        (pysae.Multivariate, FH | {"outcome": "kind"}),
        (pysae.MeanVariance, {"formula": "y ~ x", "area": "area", "size": "n"}),
        (pysae.Anchored, {"formula": "y ~ x", "anchor": "census", **KEYS}),
        (pysae.Measure, {"column": "y"}),
        (pysae.ErrorsInVariables, {"area": "a", "measures": {"y": {"anchor": True}}}),
        (
            pysae.ErrorsInVariables.child_poverty,
            dict.fromkeys(["area", "population", "survey", "survey_size"], "a"),
        ),
        (pysae.read, {"path": panel}),
        (pysae.direct, {"data": panel, "value": "y", "weight": "se", "area": "area"}),
        (pysae.load, {"path": "absent.nc"}),
        (pysae.fit, {"model": model, "data": one_year(), "method": "reml"}),
        (pysae.check, {"fit": fit}),
        (pysae.compare, {"estimates": {"a": fit}, "truth": truth}),
        # These stop at a later check than that of their arguments, so that nothing is sampled.
        (pysae.loo, {"fit": fit}),
        (pysae.crosscheck, {"model": model, "data": panel, "engines": ["embedded", "gibbs"]}),
        (pysae.sweep, {"model": model, "data": panel, "knots": [0]}),
        (
            pysae.backtest,
            {"models": {"a": model}, "data": panel, "truth": "absent", "time": "year"},
        ),
        *((getattr(fit, name), {}) for name in ("estimates", "parameters", "aggregate", "ranks")),
        (fit.change, {"start": 2001, "end": 2002}),
        (fit.benchmark, {"totals": 1.0}),
        (fit.exceedance, {"threshold": 1.0}),
        *((method, {"path": "absent/fit.csv"}) for method in (fit.export, fit.save)),
        *(
            (plot, {"fit": fit})
            for name, plot in plots.items()
            if name not in ("comparison", "choropleth")
        ),
        (plots["comparison"], {"table": truth}),
        (plots["choropleth"], {"fit": fit, "geojson": "absent"}),
        *((getattr(pysae.agencies, name), {"path": "absent"}) for name in ("bea", "cps", "irs")),
        (pysae.agencies.acs, {"path": "absent", "columns": {}}),
        (
            pysae.fay.adjusted_census,
            {"data": panel, "census": "y", "income": "x", "census_income": "z"},
        ),
        (pysae.fay.census_covariance, {"model": model, "census": one_year()}),
        (
            pysae.fay.composite,
            {
                "model": pysae.Multivariate(**FH, outcome="year"),
                "data": panel,
                "weights": {2001: 1},
                "name": "a",
            },
        ),
        (pysae.fay.percent_changes, {"fits": {}}),
    ]


@pytest.mark.filterwarnings("ignore")
def test_no_raw_traceback(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    model = pysae.Longitudinal.spm(FH["formula"], interaction="pooled", **KEYS)
    fit, crashes = pysae.fit(model, small_panel(), method="reml"), {}
    for function, arguments in calls(fit):
        for name, parameter in inspect.signature(function).parameters.items():
            for wrong in WRONG:
                if parameter.kind == parameter.VAR_KEYWORD or wrong is parameter.default:
                    continue
                try:
                    partial(function, **arguments)(**{name: wrong})
                except pysae.InputError:
                    pass
                except Exception as error:
                    crashes[f"{function.__name__}({name})"] = f"{type(wrong).__name__}: {error!r}"[
                        :120
                    ]
    assert not crashes, "\n".join(f"{call} {error}" for call, error in crashes.items())
