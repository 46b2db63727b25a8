"""A formula's columns for any block of records. No message quotes a number from one."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from pysae.arrays import Floats
from pysae.errors import InputError, counted, listing
from pysae.formula.design import model_columns
from pysae.formula.parsing import Formula
from pysae.tables.blocks import Block
from pysae.tables.records import Records


def category_columns(formula: Formula, records: Records) -> list[str]:
    """Those in ``C()``, and bare ones whose first records are text with no digits."""
    covariates = [each for term in formula.terms for each in term if each.expression.column]
    first = (
        next(records.blocks(labels=[str(each.expression.column) for each in covariates]))
        if covariates
        else None
    )
    found = []
    for each in covariates:
        assert first
        texts = list(first.labels[column := str(each.expression.column)].categories)
        is_text = not any(c.isdigit() for text in texts for c in text) and not {
            t.casefold() for t in texts
        } <= {"true", "false"}
        found += [column] * (each.is_category or is_text)
    return list(dict.fromkeys(found))


@dataclass(frozen=True)
class UnitDesign:
    """``levels`` has the sample's categories, by column."""

    formula: Formula
    levels: Mapping[str, list[str]]

    def values(self, block: Block, source: str) -> dict[str, Any]:
        """Each covariate's, which must all be there."""
        found: dict[str, Any] = {}
        for each in (each for term in self.formula.terms for each in term):
            if (column := str(each.expression.column)) in self.levels:
                found[each.name] = block.labels[column].set_categories(self.levels[column])
                bad = block.labels[column].codes < 0
            else:
                found[each.name] = each.expression.evaluate(block.numbers) ** max(each.power, 1)
                bad = ~np.isfinite(found[each.name])
            if bad.any():
                raise InputError(
                    f"{each.name} is blank or not finite for {counted(bad.sum(), 'record')} of "
                    f"{source}, in {block.where(bad)}. Fill in "
                    f"{listing(each.expression.columns())}, or remove those records."
                )
        return found

    def unseen(self, block: Block) -> set[str]:
        return {
            f"{column} {label}"
            for column, levels in self.levels.items()
            for label in block.labels[column]
            .remove_unused_categories()
            .categories.difference(pd.Index(levels))
        }

    def matrix(self, block: Block, source: str) -> tuple[list[str], Floats]:
        names, columns = zip(
            *model_columns(self.formula, self.values(block, source), len(block.rows)), strict=True
        )
        return list(names), np.column_stack(columns)
