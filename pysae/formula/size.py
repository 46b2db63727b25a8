"""How large a formula will be, counted before it is expanded."""

from collections.abc import Mapping
from math import comb, prod
from typing import Any

import pandas as pd
from formulaic.parser.types import ASTNode

from pysae.errors import InputError

MOST_TERMS = 2000
# The parser forms every product of a power before it drops the repeats.
_MOST_PRODUCTS = 100_000
# A design matrix may pass one of these, but not both.
_MANY_COLUMNS, _MANY_CELLS = 1000, 2**27


def require_few_terms(n_terms: int) -> int:
    if n_terms > MOST_TERMS:
        raise InputError(
            f"The formula expands to {n_terms:,} terms or more, over the limit of {MOST_TERMS:,}. "
            "A star or a power crosses the covariates in every way; join them with + instead."
        )
    return n_terms


def count_terms(node: Any) -> int:
    """Of a parsed formula, if no covariate is named twice. It refuses one that has too many."""
    if not isinstance(node, ASTNode):
        return 1
    counts, symbol = [count_terms(each) for each in node.args], node.operator.symbol
    if len(counts) != 2 or symbol == "~":
        return max(counts)
    a, b = counts
    power = str(getattr(node.args[1], "token", ""))
    if symbol == "**" and power.isdecimal():
        n_terms = require_few_terms(sum(comb(a, k) for k in range(1, min(int(power), a) + 1)))
        if int(power) > 64 or a ** int(power) > _MOST_PRODUCTS:
            raise InputError(f"The power {power} in the formula is too high. Lower it, or use *.")
        return n_terms
    return require_few_terms({"*": a + b + a * b, ":": a * b, "-": a}.get(symbol, a + b))


def least_columns(terms: Any, values: Mapping[str, Any]) -> int:
    """Each category has at least one column less than its levels."""

    def width(name: str) -> int:
        own = values[name]
        return max(len(own.categories) - 1, 1) if isinstance(own, pd.Categorical) else 1

    return sum(prod(width(each.name) for each in term) for term in terms)


def require_room(n_columns: int, n_rows: int) -> None:
    if n_columns > _MANY_COLUMNS and n_columns * n_rows > _MANY_CELLS:
        raise InputError(
            f"The formula has {n_columns:,} coefficients, too many to hold for {n_rows:,} rows. "
            "Take out any column of names or codes; for many groups, write (1|group)."
        )
