"""Direct estimates by subgroup."""

import numpy as np
import pandas as pd
import pytest

import pysae

pytestmark = pytest.mark.filterwarnings("ignore:direct")
DESIGN = {"value": "y", "weight": "w", "area": "area", "cluster": "psu"}


def records():
    rng = np.random.default_rng(0)
    frame = pd.DataFrame({"psu": rng.integers(60, size=3000), "sex": rng.choice(["m", "f"], 3000)})
    frame = frame.assign(area=frame.psu % 10, w=rng.uniform(1, 3, 3000))
    frame["y"] = rng.normal(0, np.where(frame.sex == "m", 3, 1))
    return frame.query("area != 4 or sex == 'm'")


def test_a_subgroup_is_a_domain_and_every_area_has_each():
    frame = records()
    with pytest.warns(UserWarning, match="subgroups may share PSUs"):
        found = pysae.direct(frame, subgroup="sex", **DESIGN)
    assert found[["area", "sex"]].to_numpy().tolist() == [[a, s] for a in range(10) for s in "fm"]
    assert found.query("n == 0")[["area", "sex", "weight_sum"]].to_numpy().tolist() == [[4, "f", 0]]
    for sex, own in found.query("n > 0").groupby("sex"):
        alone = pysae.direct(frame, where=f"sex={sex}", **DESIGN).query("n > 0")
        np.testing.assert_allclose(own[["direct", "direct_se"]], alone[["direct", "direct_se"]])
        np.testing.assert_allclose(own.weight_sum, frame[frame.sex == sex].groupby("area").w.sum())
        # Each subgroup's variance has a level of its own.
        np.testing.assert_allclose(own.smoothed_se, alone.smoothed_se, rtol=0.15)


def test_a_subgroup_has_one_role():
    with pytest.raises(pysae.InputError, match="area is a subgroup, and the area or time too"):
        pysae.direct(records(), subgroup="area", **DESIGN)
