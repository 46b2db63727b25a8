import numpy as np
import pandas as pd
import pytest

from pysae.tables.writing import write_table


@pytest.mark.newest
def test_numbers_are_written_as_pandas_writes_them(tmp_path):
    rng = np.random.default_rng(0)
    odd = [0, -0.0, 1, np.nan, np.inf, -np.inf, 1e-4, 0.1, 1e9 - 0.5, 1e16, 5e-324]
    values = np.append(rng.normal(size=5000) * 10.0 ** rng.integers(-9, 18, 5000), odd)
    table = pd.DataFrame({"x": values, "y": values.round(2), "n": 1}).set_axis([7] * len(values))
    write_table(table, tmp_path / "table.csv")
    assert (tmp_path / "table.csv").read_text() == table.to_csv(index=False, lineterminator="\n")
