"""A formula's operators act on terms. Where they look like arithmetic, they are refused."""

from collections.abc import Iterator
from typing import Any

from formulaic.parser import DefaultFormulaParser
from formulaic.parser.types import ASTNode, Token

from pysae.errors import InputError
from pysae.formula.size import count_terms

_Terms = set[frozenset[str]]


def _right_side(text: str) -> Any:
    tree = DefaultFormulaParser().get_ast(text)
    return tree.args[-1] if isinstance(tree, ASTNode) and tree.operator.symbol == "~" else None


def _terms(node: Any) -> _Terms:
    return {
        frozenset(each.expr for each in term.factors) - {"1"} for term in node.to_terms(context={})
    }


def _operations(node: Any, is_operand: bool = False) -> Iterator[tuple[str, Any, Any, bool]]:
    """Each binary operator, its arguments, and whether it lies within a product or a power."""
    if isinstance(node, ASTNode):
        symbol = node.operator.symbol
        if len(node.args) == 2 and symbol not in ("~", "|"):
            yield symbol, node.args[0], node.args[1], is_operand
        for argument in node.args:
            yield from _operations(argument, is_operand or symbol not in ("+", "-"))


def _source(node: Any) -> str:
    if not isinstance(node, ASTNode):
        is_odd_name = node.kind is Token.Kind.NAME and not node.token.isidentifier()
        return f"`{node.token}`" if is_odd_name else str(node.token)
    return f"({f' {node.operator.symbol} '.join(map(_source, node.args))})"


def _last(node: Any) -> Any:
    is_sum = isinstance(node, ASTNode) and node.operator.symbol == "+"
    return node.args[-1] if is_sum else node


def require_modest_size(text: str) -> None:
    count_terms(DefaultFormulaParser().get_ast(text))


def require_no_arithmetic(text: str) -> None:
    for symbol, left, right, is_operand in _operations(_right_side(text)):
        if symbol == "+":
            continue
        ours, theirs = _terms(left), _terms(right)
        is_number = any(getattr(each, "kind", None) is Token.Kind.VALUE for each in (left, right))
        if symbol == "**":
            is_idle = all(a | b in ours for a in ours for b in ours)
            is_idle |= frozenset() in ours
        elif symbol == "-":
            is_idle = not ours & theirs and (is_operand or theirs != {frozenset()})
            left = _last(left)
        else:
            is_idle = len(ours) == 1 and ours == theirs
            is_idle |= symbol == "/" and is_number
        if is_idle:
            arithmetic = f"{_source(left)} {symbol.replace(':', '*')} {_source(right)}"
            what = "a power" if symbol == "**" else "arithmetic"
            raise InputError(
                f"For {what} in a formula, write I({arithmetic}) or the like. Outside I(), "
                "operators combine terms, and this one would not do what it seems to."
            )


def nestings(text: str) -> Iterator[tuple[str, str]]:
    """The single terms on either side of each ``/``, which nests the second in the first."""
    for symbol, left, right, _ in _operations(_right_side(text)):
        if symbol == "/" and not isinstance(left, ASTNode):
            yield str(left.token), f"{_source(left)} / {_source(right)}"
