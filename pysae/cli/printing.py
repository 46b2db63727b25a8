"""Tables go to standard output; messages go to standard error."""

import sys
import textwrap
from collections.abc import Mapping, Sequence
from math import floor, log10

import pandas as pd

from pysae.assess.checks import checks_of
from pysae.assess.comparison import DIRECT
from pysae.results import convergence
from pysae.results.describing import range_words
from pysae.results.fit import Fit, result_of
from pysae.study.running import Outcome

_MOST_ALARMS = 8


def tell(message: str) -> None:
    print(message, file=sys.stderr)


def fit_verdict(name: str, fit: Fit) -> None:
    record = fit.diagnostics()
    tell(f"{name}: {convergence.in_words(record)}")
    if test := record.get("covariance_test"):
        tell(
            f"  The fixed variances against their ML estimates: chi-square {test['statistic']:.2f} "
            f"on {test['df']} df, p = {test['p_value']:.3f}."
        )
    for note in record["notes"]:
        if note not in result_of(fit).program.cautions:
            tell(f"  Note: {note}")


def outcome(result: Outcome) -> None:
    study = result.study
    for text in (study.title, study.note):
        if text:
            print(f"\n{textwrap.fill(' '.join(text.split()), 96)}")
    if result.comparison is not None:
        comparison(result.comparison, study.baseline, study.survey)
    else:
        for name, fit in result.fits.items():
            table = fit.parameters(study.level)
            print(f"\n{name}")
            formats = dict.fromkeys(["mean", "median", "sd", "lower", "upper"], "{:.5g}")
            formats |= {"rhat": "{:.3f}", "ess_bulk": "{:,.0f}"}
            _show(
                table["parameter"],
                {
                    c: _cells(table[c], form)
                    for c, form in formats.items()
                    if table[c].notna().any()
                },
            )
    for name, fit in result.published.items():
        for note in range_words(result_of(fit), study.level):
            tell(f"Note on {name}: {note}")
    for note in result.notes:
        tell(f"Note: {note}")
    alarms(result.fits, study.publication.check_by)


def alarms(fits: Mapping[str, Fit], by: Sequence[str] = ()) -> None:
    for name, fit in fits.items():
        summary = checks_of(Fit(result_of(fit).fitted), by).summary
        for alarm in summary["alarms"][:_MOST_ALARMS]:
            tell(f"Alarm for {name}. {alarm}")
        if n_more := len(summary["alarms"][_MOST_ALARMS:]):
            tell(f"The report has {n_more} more alarms for {name}.")
        if "left_out" in summary:
            tell(f"{name}: {summary['left_out']}")
        elif summary["misfit"] is None:
            tell(f"{name} has too few sampled areas to tell whether it fits its data.")


def comparison(table: pd.DataFrame, baseline: str | None, survey: str | None = None) -> None:
    names = table["model"].replace({DIRECT: f"{survey} ({DIRECT})"} if survey else {})
    flagged = ~table["converged"].fillna(True).astype(bool)
    columns = {
        "ARB": _cells(table["arb"], "{:.4f}"),
        "ASRB": _cells(table["asrb"], "{:.4f}"),
        "AAB": _cells(table["aab"], _four_digits(table["aab"])),
        "ASD": _cells(table["asd"], _four_digits(table["asd"])),
        "ASD gain": _cells(table["asd_improvement"], "{:.0f}%"),
        "coverage": _cells(table["coverage"], "{:.0%}"),
        "5%+": _cells(table["over_5_percent"], "{:.0f}"),
        "10%+": _cells(table["over_10_percent"], "{:.0f}"),
        "n": _cells(table["n"], "{:,}"),
    }
    print()
    _show(names.where(~flagged, names + " NOT CONVERGED"), columns)
    if table["asd_improvement"].notna().any():
        print(f"ASD gain is the improvement over {baseline or 'the direct estimates'}.")


def _four_digits(values: "pd.Series[float]") -> str:
    largest = values.max()
    return f"{{:,.{max(0, 3 - floor(log10(largest))) if largest > 0 else 0}f}}"


def _cells(values: "pd.Series[float]", form: str) -> list[str]:
    return ["" if pd.isna(value) else form.format(value) for value in values]


def _show(names: "pd.Series[str]", columns: dict[str, list[str]]) -> None:
    print(pd.DataFrame(columns, index=list(names)).to_string())


def ranking(table: pd.DataFrame) -> None:
    forms = {
        "elpd": "{:.1f}",
        "elpd_difference": "{:.1f}",
        "se_difference": "{:.1f}",
        "weight": "{:.2f}",
    }
    columns = {name: _cells(table[name], form) for name, form in forms.items()}
    columns["k>0.7"] = _cells(table["high_pareto_k"], "{:.0f}")
    if "asd" in table:
        columns["ASD"] = _cells(table["asd"], _four_digits(table["asd"]))
        columns["coverage"] = _cells(table["coverage"], "{:.0%}")
    _show(table["variant"].where(table["converged"], table["variant"] + " NOT USED"), columns)


def revisions(table: pd.DataFrame, level: float) -> None:
    far = table[table["unexplained"]].sort_values("z", key=abs, ascending=False)
    print(
        f"{len(far):,} of {len(table):,} rows moved by more than their errors explain; "
        f"{(1 - level) * len(table):,.0f} might by chance."
    )
    if len(far):
        print(
            far.drop(columns="unexplained")
            .head(20)
            .to_string(index=False, float_format="{:.5g}".format)
        )
