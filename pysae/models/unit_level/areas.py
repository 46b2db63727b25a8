"""What a unit-level fit keeps: a table of areas, and no record."""

from collections.abc import Mapping, Sequence
from typing import Any, NoReturn

import numpy as np

from pysae.arrays import Floats
from pysae.formula.design import Design
from pysae.linalg.equations import Covariances, MixedModelEquations, Regression
from pysae.programs.base import Marginal, Output, Program, refuse_for_records
from pysae.sampling.observations import Observations
from pysae.tables.cells import numbers
from pysae.tables.keys import read_keys
from pysae.tables.reading import Table
from pysae.tables.survey import Survey
from pysae.tables.transforms import Transform

POPULATION_SIZE = "population_size"


class AreaSummary(Program):
    """The table has each area's ``n``, direct estimate, and held-out mean on the model's scale."""

    title = "the unit-level model"

    def __init__(self, table: Table, area: str, is_share: bool) -> None:
        keys = read_keys(table, {"area": area})
        self._columns = {
            name: numbers(table.frame[name], keys.where)
            for name in ("n", "direct", "direct_se", "sample_mean", "held_out_mean", "held_out_sd")
        }
        direct, se, n = self._columns["direct"], self._columns["direct_se"], len(table.frame)
        transform = Transform("share" if is_share else "none")
        self.survey = Survey(table, keys, np.arange(n), direct, se**2, transform=transform)
        self.design = Design(np.ones((n, 1)), (), (), (), np.zeros(n), {})

    def row_constants(self) -> dict[str, Floats]:
        return {"n": self._columns["n"]}

    def require_densities(self, what: str) -> NoReturn:
        refuse_for_records(what)

    def kept_held_out(self) -> tuple[Observations, Marginal]:
        """Each area's sample mean, held out."""
        rows = np.flatnonzero(~np.isnan(self._columns["held_out_sd"]))
        value, mean, sd, n = (
            self._columns[name][rows]
            for name in ("sample_mean", "held_out_mean", "held_out_sd", "n")
        )
        total, errors = sd[:, None, None] ** 2, (np.min(sd**2 * n) / n)[:, None, None]
        data = Regression(
            np.ones((len(n), 1)), (value - mean)[:, None, None], np.ones((len(n), 1, 1))
        )
        equations = MixedModelEquations(data, Covariances(total - errors, errors, np.empty((0, 0))))
        place = np.arange(len(n)), np.zeros(len(n), dtype=np.intp)
        return Observations(rows, value, mean, sd, Transform()), Marginal(
            equations, rows, place, {}, [total]
        )

    def sd_priors(self) -> dict[str, str]:
        return {}

    def source(self, standalone: bool = False) -> str:
        self._refuse()

    def data(self, standalone: bool = False) -> Mapping[str, Any]:
        self._refuse()

    def outputs(self) -> Sequence[Output]:
        self._refuse()

    def _refuse(self, *_: Any, **__: Any) -> NoReturn:
        self.require_densities("This")

    observations = leave_out = held_out = marginals = predict = _refuse
