"""The sparse engine against Stan, for every likelihood with every effect, on simulated tables.

A cross-check raises a false alarm once in a hundred. So any that does not agree is run again with
five times the draws, where a true difference would stand out more.

Usage: python -m benchmarks.every_pair [FAMILY ...]
"""

import sys
import warnings

from benchmarks.common import print_row
from pysae.likelihoods.families import FAMILIES
from tests.support.pairs import EFFECTS, EFFECTS_OVER_TIME, crosschecked

if __name__ == "__main__":
    warnings.simplefilter("ignore")
    print_row("Family", "Effect", "Model", "Largest difference, in SDs", "Verdict")
    for family in sys.argv[1:] or FAMILIES:
        for effects, is_panel in ((EFFECTS, False), (EFFECTS | EFFECTS_OVER_TIME, True)):
            for effect in effects:
                for settings in ({}, {"draws": 5000, "seed": 11}):
                    found = crosschecked(family, effect, is_panel, **settings)
                    stan, sparse = (each.estimates() for each in found.fits.values())
                    worst = ((sparse.estimate - stan.estimate).abs() / stan.sd).max()
                    print_row(
                        family, effect, "panel" if is_panel else "one time", f"{worst:.2f}", found
                    )
                    if found.verdict == "agree":
                        break
