"""Every family on both Stan engines, with simulated data. Needs CmdStan; each build is slow."""

import numpy as np

import pysae
from benchmarks.calibration import FAMILIES
from benchmarks.common import print_row
from benchmarks.speed.tracts import FAY_HERRIOT, simulated_areas

if __name__ == "__main__":
    problems = {name: make(np.random.default_rng(0))[:2] for name, make in FAMILIES.items()}
    problems["Fay-Herriot, many areas"] = FAY_HERRIOT, simulated_areas(2100)
    for name, (model, frame) in problems.items():
        result = pysae.crosscheck(model, frame, ["embedded", "cmdstan"])
        print_row(name, result.verdict, result.reason)
