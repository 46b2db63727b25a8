"""The survey's records, and the model fitted to them by likelihood."""

import hashlib
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy.optimize import minimize_scalar

from pysae.arrays import Floats, Mask
from pysae.cautions import caution
from pysae.errors import InputError, counted
from pysae.formula.design import require_full_rank
from pysae.formula.parsing import Formula
from pysae.linalg.nested_error import Columns, NestedFit
from pysae.linalg.orthogonal import orthogonalise
from pysae.models.unit_level.columns import UnitDesign, category_columns
from pysae.models.unit_level.scale import POWERS, Scale
from pysae.tables.blocks import Block, rows_in_words
from pysae.tables.records import Records
from pysae.tables.suspect_codes import warn_of_categories, warn_of_codes, warn_of_no_area


@dataclass(frozen=True)
class Sample:
    """``columns`` are orthogonal: the formula's own are those times ``triangle``."""

    block: Block
    values: Floats
    weights: Floats | None
    areas: list[str]
    design: UnitDesign
    names: list[str]
    columns: Columns
    triangle: Floats
    scale: Scale

    @classmethod
    def read(
        cls, records: Records, formula: Formula, area: str, weight: str | None, scale: Scale
    ) -> Self:
        categories, response = category_columns(formula, records), formula.response
        numbers = [
            response,
            *(c for c in formula.columns() if c not in categories),
            *filter(None, [weight]),
        ]
        block = records.read(numbers, [area, *categories])
        if (blank := np.isnan(block.numbers(response))).all():
            raise InputError(f"{response} is blank in every record of {records.name}.")
        if blank.any():
            caution(
                f"{response} is blank for {counted(blank.sum(), 'record')} of {records.name}, in "
                f"{block.where(blank)}. They count as unsampled."
            )
        block = _sorted(block, ~blank)
        values, labels = block.numbers(response), block.labels[area]
        _refuse(labels.codes < 0, block, f"{area} is blank", "Give every record its area.")
        for column in dict.fromkeys(numbers):
            warn_of_codes(block, column, np.ones(len(values), dtype=bool))
        warn_of_categories(records, block, response, "This model is for continuous values.")
        shares = np.bincount(labels.codes) / len(values)
        warn_of_no_area(area, labels.categories.tolist(), shares, "the records")
        weights = block.numbers(weight) if weight else None
        if weights is not None:
            _refuse(
                ~(weights > 0),
                block,
                f"{weight} is blank, 0 or negative",
                "Correct it, or drop weight.",
            )
        if scale.name != "none":
            _refuse(
                values + scale.shift <= 0,
                block,
                f"{response} plus shift is not positive",
                "Use a larger shift.",
            )
        if scale.name == "box-cox":
            scale = replace(scale, unit=float(np.exp(np.log(values + scale.shift).mean())))
        design = UnitDesign(
            formula, {each: list(block.labels[each].categories) for each in categories}
        )
        names, matrix = design.matrix(block, records.name)
        n_areas = len(labels.categories)
        if n_areas < 3 or len(values) <= n_areas + len(names):
            raise InputError(
                f"{len(values):,} records in {n_areas:,} areas are too few for {len(names)} "
                "coefficients and two variances. The model needs three areas, and several records "
                "in some."
            )
        if not (used := matrix.any(axis=0)).all():
            raise InputError(
                f"{names[used.argmin()]} is 0 in every record of {records.name}. Take it out of "
                "the formula."
            )
        require_full_rank(matrix, names)
        basis, triangle = orthogonalise(matrix, np.ones(len(values), bool))
        columns = Columns(basis, labels.codes.astype(np.intp))
        if (
            np.sum(np.linalg.eigvalsh(columns.within.T @ columns.within) < 1e-9 * len(values))
            >= n_areas
        ):
            raise InputError(
                f"The formula has a coefficient for each {area}, which leaves nothing to the area "
                "effect. Take that term out."
            )
        return cls(
            block, values, weights, list(labels.categories), design, names, columns, triangle, scale
        )

    @property
    def checksum(self) -> str:
        return hashlib.sha256(self.block.matrix.tobytes() + self.columns.area.tobytes()).hexdigest()

    def fit_at(self, values: Floats, power: float, method: str) -> NestedFit:
        """Least squares comes off first, so that the sums of squares lose no digits."""
        y, design = self.scale.forward(values, power), self.columns.design
        rough = design.T @ y / len(y)
        sums = self.columns.sums(y - design @ rough)
        if not sums.within_yy > 1e-20 * (y @ y):
            raise InputError(
                f"{self.design.formula.response} does not vary within areas, beyond the formula. "
                "Use an area-level model."
            )
        found = NestedFit.best(sums, method)
        return replace(found, beta=found.beta + rough)

    def fit(self, values: Floats, method: str) -> tuple[NestedFit, float]:
        """With the best Box-Cox power, or 0."""
        power = 0.0
        if self.scale.name == "box-cox":
            found = minimize_scalar(
                lambda each: -self.fit_at(values, each, method).log_likelihood,
                bounds=POWERS,
                method="bounded",
                options={"xatol": 1e-4},
            )
            power = next((end for end in POWERS if abs(found.x - end) < 1e-3), float(found.x))
        return self.fit_at(values, power, method), power

    def power_se(self, power: float) -> float:
        behind, here, ahead = (
            self.fit_at(self.values, power + h, "reml").log_likelihood for h in (-0.02, 0, 0.02)
        )
        return float(0.02 / np.sqrt(max(2 * here - behind - ahead, 1e-6)))


def _sorted(block: Block, kept: Mask) -> Block:
    """By content, so that the records' order changes nothing."""
    rows = np.flatnonzero(kept)
    rows = rows[
        np.lexsort(
            [
                *block.matrix[rows].T,
                *(each.codes[rows] for each in reversed([*block.labels.values()])),
            ]
        )
    ]
    labels = {name: each[rows].remove_unused_categories() for name, each in block.labels.items()}
    return Block(block.rows[rows], block.names, block.matrix[rows], labels)


def _refuse(bad: Mask, block: Block, fault: str, remedy: str) -> None:
    if bad.any():
        raise InputError(
            f"{fault} for {counted(bad.sum(), 'record')}, in "
            f"{rows_in_words(np.sort(block.rows[bad]))}. {remedy}"
        )
