import os
import subprocess
import sys
import zipfile
from pathlib import Path

import pytest

import pysae

ROOT = Path(__file__).parents[1]


@pytest.mark.slow
def test_a_wheel_works_from_another_folder(tmp_path):
    build = [sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", tmp_path]
    subprocess.run(build, cwd=ROOT, check=True, capture_output=True)
    with zipfile.ZipFile(next(tmp_path.glob("*.whl"))) as wheel:
        wheel.extractall(tmp_path / "site")
    code = (
        "import pysae; from pysae.resources import resource;"
        "formula = 'direct_est ~ spline(samp_size)';"
        "model = pysae.FayHerriot(formula, area='small_area', se='std_error');"
        "print(resource('stan'), pysae.fit(model, resource('data', 'milk', 'milk.csv')).converged)"
    )
    environment = os.environ | {"PYTHONPATH": str(tmp_path / "site")}
    printed = subprocess.check_output([sys.executable, "-c", code], cwd=tmp_path, env=environment)
    assert printed.decode().split() == [str(tmp_path / "site/pysae/_bundled/stan"), "True"]


def test_every_public_name_is_documented():
    assert all(getattr(pysae, name).__doc__ for name in pysae.__all__)
    reference = (ROOT / "docs/api.md").read_text()
    assert [name for name in pysae.__all__ if f"`{name}" not in reference] == []
