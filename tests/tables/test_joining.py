import pandas as pd
import pytest

import pysae
from pysae.tables.joining import join
from pysae.tables.reading import read_table

LEFT = read_table(pd.DataFrame({"area": ["b", "a", "c"], "year": [1, 1, 2]}))
RIGHT = pd.DataFrame({"area": ["a", "b", "z"], "year": ["1", "1", "1"], "v": [10, 20, 30]})


def test_rows_are_matched_by_label():
    joined = join(LEFT, read_table(RIGHT), ["area", "year"], {"w": "v"}, optional=True)
    assert joined.frame.w.fillna(-1).tolist() == [20, 10, -1]


@pytest.mark.parametrize(
    ("on", "columns", "message"),
    [
        (["area", "year"], {"w": "v"}, "no row for c 2"),
        (["year"], {"w": "v"}, "several rows for 1"),
        (["area"], {"year": "v"}, "already has year"),
    ],
)
def test_refusals(on, columns, message):
    with pytest.raises(pysae.InputError, match=message):
        join(LEFT, read_table(RIGHT), on, columns, optional=False)
