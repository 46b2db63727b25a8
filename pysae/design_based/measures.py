"""What each record adds to a statistic: its value, or its place by a category or a poverty line."""

import numpy as np

from pysae.arrays import Floats, Mask
from pysae.cautions import caution
from pysae.design_based.request import Request
from pysae.design_based.subpopulation import has_value
from pysae.errors import InputError, listing
from pysae.tables.blocks import Block
from pysae.tables.options import as_list
from pysae.tables.records import Records
from pysae.tables.suspect_codes import non_answers, warn_of_categories

CATEGORY_REMEDY = "For the share in a category, such as Yes, name it as category."


def measured_values(records: Records, block: Block, request: Request, is_used: Mask) -> Floats:
    column = str(request.value)
    if request.category is not None:
        return _in_category(records, block, column, as_list(request.category), is_used)
    warn_of_categories(records, block, column, CATEGORY_REMEDY)
    values, line = block.numbers(column), request.threshold
    if request.statistic in ("gap", "gini") and (negative := is_used & (values < 0)).any():
        caution(
            f"{column} is negative in {block.where(negative)}. It is used as it is, so the "
            f"{request.statistic} may be over 1."
        )
    if line is None:
        return values
    lines = block.numbers(line) if isinstance(line, str) else np.full(len(values), line)
    if (bad := is_used & (lines <= 0)).any():
        raise InputError(f"The threshold {line} is not positive in {block.where(bad)}. Correct it.")
    if request.statistic == "head-count":
        return (values < lines).astype(float)
    return np.asarray(np.divide(lines - values, lines, 0 * values, where=lines > 0).clip(0))


def _in_category(
    records: Records, block: Block, column: str, wanted: list[object], is_used: Mask
) -> Floats:
    is_counted, labels = has_value(records, block, column, wanted), block.labels[column]
    others = set(labels.categories[np.unique(labels.codes[is_used & ~is_counted])])
    if doubtful := [each for each in non_answers(labels.categories.tolist()) if each in others]:
        caution(
            f"{column} has {listing(map(repr, doubtful))}, which counts as outside the category. "
            f"If it means no answer, list it under missing, as {column}={doubtful[0]}."
        )
    return is_counted.astype(float)
