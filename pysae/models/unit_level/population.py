"""A population of any size, streamed into cells of units that the model takes to be alike."""

from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd
from scipy.linalg import solve_triangular

from pysae.arrays import Floats, Ints
from pysae.cautions import caution
from pysae.errors import InputError, listing
from pysae.formula.extrapolation import FAR
from pysae.models.unit_level.sample import Sample
from pysae.tables.blocks import Block
from pysae.tables.cells import composed, folded, label_order
from pysae.tables.records import Records

_MOST_CARRIED = 40


@dataclass(frozen=True)
class Cells:
    """Sorted by ``area``. ``design`` is each cell's mean, and ``variance`` that of its predictions.

    ``scatter`` is the covariance of the columns within cells, pooled.
    """

    area: Ints
    band: Ints
    count: Floats
    design: Floats
    variance: Floats
    scatter: Floats

    def of_area(self, k: int) -> slice:
        return slice(*np.searchsorted(self.area, [k, k + 1]))


class CellSums:
    """A cell is an area's units whose predictions at ``beta`` are in one band of ``width``."""

    def __init__(self, beta: Floats, width: float) -> None:
        self._beta, self._width, self._cross = beta, width, np.zeros((len(beta),) * 2)
        self._sums: list[pd.DataFrame] = []

    def add(self, area: Ints, design: Floats, count: Floats) -> Self:
        place = design @ self._beta / self._width
        band = np.floor(place)
        terms = (
            np.column_stack([np.ones(len(area)), place - band, (place - band) ** 2, design])
            * count[:, None]
        )
        self._sums.append(pd.DataFrame(terms).groupby([area, band.astype(np.int64)]).sum())
        self._cross += design.T @ terms[:, 3:]
        if len(self._sums) > 8:
            self._sums = [self._whole()]
        return self

    def _whole(self) -> pd.DataFrame:
        return pd.concat(self._sums).groupby(level=[0, 1]).sum()

    def cells(self, renumbered: Ints) -> Cells:
        """An area that is renumbered -1 is left out."""
        whole = self._whole().loc[lambda each: each[0] > 0]
        count, means = whole[0].to_numpy(), whole.div(whole[0], axis=0).to_numpy()
        scatter = (self._cross - (means[:, 3:].T * count) @ means[:, 3:]) / count.sum()
        area, band = (
            renumbered[whole.index.get_level_values(0)],
            whole.index.get_level_values(1).to_numpy(),
        )
        order = np.lexsort([band, area])[np.sum(area < 0) :]
        variance = (means[:, 2] - means[:, 1] ** 2).clip(0) * self._width**2
        return Cells(
            area[order], band[order], count[order], means[order, 3:], variance[order], scatter
        )


@dataclass(frozen=True)
class Population:
    """``columns`` has the table's other columns that are constant within every area."""

    areas: list[str]
    size: Floats
    cells: Cells
    columns: pd.DataFrame
    has_one_row_each: bool

    @classmethod
    def read(
        cls, records: Records, sample: Sample, area: str, size: str | None, sums: CellSums
    ) -> Self:
        design, codes, unseen, n_rows = sample.design, dict[str, int](), set[str](), 0
        spellings: dict[str, str] = {}
        covariates = [c for c in design.formula.columns() if c not in design.levels]
        numbers = [*covariates, *filter(None, [size])]
        seen: dict[str, list[tuple[float, float, float]]] = {name: [] for name in covariates}
        records.headings([area, *numbers, *design.levels])
        carried = _CarriedColumns(records, area, design.formula.response)
        for block in records.blocks(
            numbers, list(dict.fromkeys([area, *design.levels, *carried.names]))
        ):
            labels, count = (
                block.labels[area],
                block.numbers(size) if size else np.ones(len(block.rows)),
            )
            if (bad := (labels.codes < 0) | ~(count >= 0)).any():
                raise InputError(
                    f"{area} is blank{f', or {size} is blank or negative,' * bool(size)} in "
                    f"{block.where(bad)} of {records.name}. Correct it."
                )
            unseen |= design.unseen(block)
            if not unseen:
                spelt = [spellings.setdefault(composed(each), each) for each in labels.categories]
                own = np.array([codes.setdefault(each, len(codes)) for each in spelt])[labels.codes]
                matrix = design.matrix(block, records.name)[1]
                sums.add(own, solve_triangular(sample.triangle, matrix.T, trans="T").T, count)
                carried.add(block)
                for name in covariates:
                    values = block.numbers(name)
                    seen[name].append((values.min(), values.max(), float(values @ count)))
            n_rows += len(block.rows)
        if unseen:
            raise InputError(
                f"{records.name} has categories that the sample lacks, and so has no coefficient "
                f"for: {listing(sorted(unseen), 20)}. Merge each with another, in both tables."
            )
        order = label_order(list(codes))
        areas, cells = (
            np.array(list(codes), dtype=object)[order].tolist(),
            sums.cells(np.argsort(order)),
        )
        totals = np.asarray(np.bincount(cells.area, cells.count, len(areas)), dtype=float)
        if not totals.all():
            raise InputError(
                f"{size} is 0 for all of {listing(np.array(areas)[totals == 0])}. Remove those "
                f"rows of {records.name}."
            )
        for name in covariates:
            low, high, total = np.transpose(seen[name])
            own = low.min(), high.max(), total.sum() / totals.sum()
            _warn_unless_alike(name, sample.block.numbers(name), *own, records.name)
        return cls(areas, totals, cells, carried.values.loc[areas], n_rows == len(areas))


def _warn_unless_alike(
    name: str, sampled: Floats, low: float, high: float, mean: float, population: str
) -> None:
    """Every estimate follows the population's covariates, which the fit itself never tests."""
    beyond = max(sampled.min() - low, high - sampled.max())
    if abs(mean - sampled.mean()) > sampled.std() * max(1, 5 / np.sqrt(len(sampled))):
        caution(
            f"{name} averages {mean:.4g} in {population}, but {sampled.mean():.4g} in the sample. "
            "Check that it has the same units and meaning in both."
        )
    elif beyond > FAR * np.ptp(sampled):
        caution(
            f"{population} has values of {name} far outside the sample's range. Correct them if "
            "they are codes or slips; otherwise consider its log."
        )


class _CarriedColumns:
    """They describe areas, and no person, so they can name groups, weights and labels in a fit."""

    def __init__(self, records: Records, area: str, response: str) -> None:
        others = [
            each for each in records.columns if folded(each) not in (folded(area), folded(response))
        ]
        self._area, self.names, self.values = area, others[:_MOST_CARRIED], pd.DataFrame()
        self.add(next(records.blocks(labels=[area, *self.names])))
        self.names = list(self.values.columns)

    def add(self, block: Block) -> None:
        area = block.labels[self._area]
        if (area.codes < 0).any():
            return  # The caller refuses it.
        known, first, place = np.unique(area.codes, return_index=True, return_inverse=True)
        kept = {
            name: np.asarray(cells[first].astype(object))
            for name in self.names
            if np.array_equal((cells := block.labels[name]).codes[first][place], cells.codes)
        }
        both = pd.concat(
            [self.values, pd.DataFrame(kept, area.categories[known]).fillna("")],
            join="inner" if len(self.values) else "outer",
        )
        is_constant = both.groupby(level=0).nunique().le(1).all()
        self.values = both.loc[~both.index.duplicated(), is_constant]
