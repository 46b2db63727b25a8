"""The anchored model, with its defaults, from every anchor to every later truth of the states.

Arguments choose the anchors' years; by default, all of them.
"""

import sys

import numpy as np
import pandas as pd

import pysae
from benchmarks.common import long_state_panel, print_row

FORMULA = "cps_median ~ log(irs_median_agi) + log(bea_per_capita_income)"
KEYS = {"area": "state", "time": "year", "se": "cps_se"}
EXACT = pysae.Anchored(FORMULA, anchor="anchor", **KEYS)
WITH_ERROR = pysae.Anchored(FORMULA, anchor="anchor", anchor_se="acs_se", **KEYS)


def from_anchor(panel: pd.DataFrame, year: int, source: str, truth: str) -> pd.DataFrame:
    rows = panel[panel.year >= year]
    rows = rows.assign(
        anchor=rows[source].where(rows.year == year), truth=rows[truth].where(rows.year > year)
    )
    model = WITH_ERROR if source == "acs" else EXACT
    table = pysae.backtest({"Anchored": model}, rows, "truth", draws=500)
    direct = table[table.model == "direct"].set_index("year").asd
    scores = table[table.model == "Anchored"].set_index("year").assign(direct_asd=direct)
    for then, row in scores.iterrows():
        print_row(
            f"{source} {year}",
            f"{truth} {then}",
            f"{row.arb:.3f}",
            f"{row.asd / 1e6:.2f}",
            f"{row.direct_asd / 1e6:.2f}",
            f"{row.coverage:.0%}",
            row.converged,
        )
    return scores.assign(kind=f"{source} to {truth}")


if __name__ == "__main__":
    panel = long_state_panel()
    starts = [(1989, "census", "census"), (1999, "census", "acs")]
    starts += [(year, "acs", "acs") for year in range(2005, 2010)]
    starts = [each for each in starts if str(each[0]) in sys.argv[1:] or not sys.argv[1:]]
    results = pd.concat(from_anchor(panel, *start) for start in starts)
    for kind, part in [*results.groupby("kind"), ("all", results)]:
        ratio = part.asd.sum() / part.direct_asd.sum()
        print_row(kind, len(part), f"{ratio:.2f}", f"{np.mean(part.coverage):.1%}")
