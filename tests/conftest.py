import os
from pathlib import Path

import pandas as pd
import pytest

import pysae
from tests.support.panels import KEYS, small_panel

pytest_plugins = ["tests.support.browser", "tests.support.command", "tests.support.marks"]
ROOT = Path(__file__).parents[1]


@pytest.fixture(scope="session")
def shared():
    """The folder of real tables and other programs' outputs, which is not part of a clone."""
    folder = Path(os.environ.get("PYSAE_SHARED", ROOT.parent / "shared"))
    if not (folder / "reference").is_dir():
        pytest.skip(f"the real data and reference outputs are not in {folder}; set PYSAE_SHARED")
    return folder.resolve()


@pytest.fixture(scope="session")
def state_panel(shared):
    return pd.read_csv(shared / "data/states/panel_1995_1999.csv")


@pytest.fixture
def panel():
    return small_panel()


@pytest.fixture(scope="session")
def small_fit():
    """One fit that many tests share: unbalanced, with a gap in time and unsampled rows."""
    model = pysae.Longitudinal.sprwm("y ~ spline(x, knots=2)", **KEYS)
    return pysae.fit(model, small_panel())
