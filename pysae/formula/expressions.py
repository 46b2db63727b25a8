"""Arithmetic on columns, as written in a formula.

A formula may come from someone else's study file, so it is never handed to ``eval``: this module
walks its syntax tree, and knows only numbers, columns, arithmetic and a fixed list of functions.
"""

import ast
import re
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from pysae.arrays import Floats
from pysae.errors import InputError, listing, require_text
from pysae.tables.cells import numbers
from pysae.tables.keys import Keys
from pysae.tables.reading import Table

_FUNCTIONS: dict[str, Callable[[Any], Any]] = {
    "I": np.positive,
    "abs": np.abs,
    "exp": np.exp,
    "log": np.log,
    "log10": np.log10,
    "log1p": np.log1p,
    "log2": np.log2,
    "sqrt": np.sqrt,
}
_OPERATORS: dict[type[ast.AST], Callable[..., Any]] = {
    ast.Add: np.add,
    ast.Sub: np.subtract,
    ast.Mult: np.multiply,
    ast.Div: np.divide,
    ast.Pow: np.power,
    ast.UAdd: np.positive,
    ast.USub: np.negative,
}


@dataclass(frozen=True)
class Expression:
    """A syntax tree. Back-quoted columns stand in it as the keys of ``quoted``."""

    tree: ast.expr
    quoted: Mapping[str, str] = field(default_factory=dict)

    @classmethod
    def of_column(cls, name: str) -> "Expression":
        if name.isidentifier():
            return cls(ast.Name(name))
        return cls(ast.Name("__quoted_0__"), {"__quoted_0__": name})

    @classmethod
    def parse(cls, text: str) -> "Expression":
        quoted: dict[str, str] = {}

        def stand_in(match: re.Match[str]) -> str:
            name = f"__quoted_{len(quoted)}__"
            quoted[name] = match[1]
            return name

        try:
            tree = ast.parse(
                re.sub(r"`([^`]*)`", stand_in, text).replace("^", "**").strip(), mode="eval"
            ).body
        except (SyntaxError, ValueError, RecursionError) as error:
            raise InputError(f"Cannot read {text} in the formula: {error}.") from error
        return cls(tree, quoted)

    def part(self, tree: ast.expr) -> "Expression":
        return Expression(tree, self.quoted)

    def call_of(self, *functions: str) -> ast.Call | None:
        """The tree, if it is a call of one of these functions."""
        if isinstance(self.tree, ast.Call) and ast.unparse(self.tree.func) in functions:
            return self.tree
        return None

    @property
    def column(self) -> str | None:
        """The column's name, if the expression is nothing more."""
        if isinstance(self.tree, ast.Name):
            return self.quoted.get(self.tree.id, self.tree.id)
        return None

    def columns(self) -> list[str]:
        """The columns that it reads. Refuses whatever ``evaluate`` would."""
        found: list[str] = []

        def note(name: str) -> Floats:
            found.append(name)
            return np.ones(1)

        self.evaluate(note)
        if not found:
            raise InputError(f"{self} in the formula reads no column. Remove it.")
        return found

    def evaluate(self, read: Callable[[str], Floats]) -> Floats:
        with np.errstate(all="ignore"):
            return np.asarray(self._value(self.tree, read), dtype=float)

    def _value(self, node: ast.expr, read: Callable[[str], Floats]) -> Any:
        match node:
            case ast.Name(id=name):
                return read(self.quoted.get(name, name))
            case ast.Constant(value=int() | float() as number) if abs(number) < 1e300:
                return float(number)
            case ast.UnaryOp(op, operand) if type(op) in _OPERATORS:
                return _OPERATORS[type(op)](self._value(operand, read))
            case ast.BinOp(left, op, right) if type(op) in _OPERATORS:
                return _OPERATORS[type(op)](self._value(left, read), self._value(right, read))
            case ast.Call(ast.Name(id=name), [argument], []) if name in _FUNCTIONS:
                return _FUNCTIONS[name](self._value(argument, read))
        raise InputError(
            f"{self.part(node)} is not allowed in a formula. Use columns, numbers, + - * / ** "
            f"and the functions {listing([*_FUNCTIONS, 'C', 'poly', 'offset', 'spline'], most=20)}."
        )

    def source(self, quote: str = "`") -> str:
        return re.sub(
            r"__quoted_\d+__",
            lambda match: f"{quote}{self.quoted.get(match[0], match[0])}{quote}",
            ast.unparse(self.tree),
        )

    def __str__(self) -> str:
        return self.source(quote="")


def _column_or_arithmetic(text: str, table: Table) -> Expression:
    require_text("A column's name", text)
    is_name = text in table.frame or not re.search(r"[-+*/(`]", text)
    return Expression.of_column(text) if is_name else Expression.parse(text)


def columns_of(texts: Iterable[str], table: Table) -> list[str]:
    expressions = (_column_or_arithmetic(text, table) for text in texts)
    return list(dict.fromkeys(name for each in expressions for name in each.columns()))


def column_values(text: str, table: Table, keys: Keys) -> Floats:
    """A column, or arithmetic on columns, as numbers; NaN wherever an input is blank."""
    expression = _column_or_arithmetic(text, table)
    table.require(expression.columns())
    return expression.evaluate(lambda name: numbers(table.frame[name], keys.where))
