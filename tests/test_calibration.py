"""A short, seeded simulation-based calibration; the full one is a benchmark."""

from concurrent.futures import ThreadPoolExecutor

import pytest

from benchmarks.calibration import p_values


@pytest.mark.parametrize(("misstated_se", "passes"), [(1, True), (0.4, False)])
@pytest.mark.slow
def test_ranks_are_uniform_only_under_the_right_model(misstated_se, passes):
    with ThreadPoolExecutor(1) as executor:
        found = p_values("Fay-Herriot", 50, executor, misstated_se)
    assert (found.min() > 0.01 / len(found)) == passes
