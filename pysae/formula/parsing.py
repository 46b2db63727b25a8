"""Reading a model formula. ``formulaic`` parses it; nothing in it is run."""

import ast
import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import accumulate, product
from math import prod
from typing import Any, Self

import formulaic
from formulaic.errors import FormulaicError
from formulaic.formula import SimpleFormula
from formulaic.parser.algos.tokenize import tokenize
from formulaic.parser.types import Factor, Token

from pysae.errors import InputError, listing, require_text, require_whole
from pysae.formula import operators
from pysae.formula.expressions import Expression
from pysae.formula.size import require_few_terms
from pysae.formula.splines import SPLINE_OPTIONS, Spline, parse_spline

_QUOTED = r"`[^`]*`|'[^']*'|\"[^\"]*\""
_MAX_DEGREE = 10
_GROUP = "__group__"


@dataclass(frozen=True)
class Covariate:
    """One factor of a term. ``is_category`` is true for ``C(column)``.

    A column of ``poly(x, degree)`` has its ``power``; unless ``is_raw``, they are orthogonal.
    """

    expression: Expression
    is_category: bool = False
    degree: int = 0
    power: int = 0
    is_raw: bool = False

    @property
    def name(self) -> str:
        if self.degree:
            return f"poly({self.expression}, {self.degree}{', raw' * self.is_raw}){self.power}"
        return f"C({self.expression})" if self.is_category else str(self.expression)


@dataclass(frozen=True)
class Formula:
    """``terms`` are products of covariates; the empty product is the intercept.

    ``nestings`` pairs the left side of each ``a / b`` with the whole of it. ``groups`` has the
    columns of each ``(1|a:b)``.
    """

    response: str
    terms: tuple[tuple[Covariate, ...], ...]
    splines: tuple[Spline, ...]
    offsets: tuple[Expression, ...] = ()
    nestings: tuple[tuple[str, str], ...] = ()
    groups: tuple[tuple[str, ...], ...] = ()

    def expressions(self) -> list[Expression]:
        found = [covariate.expression for term in self.terms for covariate in term]
        return [*found, *(spline.covariate for spline in self.splines), *self.offsets]

    def columns(self) -> list[str]:
        """The columns that the right-hand side reads."""
        names = [name for each in self.expressions() for name in each.columns()]
        return list(dict.fromkeys([*names, *(name for each in self.groups for name in each)]))

    def in_words(self, with_intercept: bool = True) -> str:
        terms = [term for term in self.terms if term or with_intercept]
        names = [":".join(each.name for each in term) or "intercept" for term in terms]
        names += [f"{each.covariate} (through its spline)" for each in self.splines]
        return listing([*names, *(f"offset({e})" for e in self.offsets)], most=50) or "nothing"

    def refuse_groups(self, owner: str) -> None:
        if self.groups:
            term = ":".join(f"C({column})" for column in self.groups[0])
            raise InputError(f"{owner} takes no grouped effect. Use {term} for fixed effects.")

    def require_fixed(self, owner: str, may_have_offset: bool = False) -> Self:
        self.refuse_groups(owner)
        if self.splines:
            raise InputError(f"{owner} takes no spline. Use logs or powers, as in poly(x, 2).")
        if self.offsets and not may_have_offset:
            raise InputError(f"{owner} takes no offset. Use {self.offsets[0]} as a covariate.")
        return self


def parse_regression(owner: str, response: str, text: str) -> Formula:
    """A right-hand side of fixed terms and offsets."""
    require_text(owner, text)
    return parse_covariates(response, text).require_fixed(owner, may_have_offset=True)


def parse_covariates(response: str, text: str) -> Formula:
    """Read a right-hand side that stands alone."""
    require_text("A list of covariates", text)
    return parse_formula(f"`{response}` ~ {text.strip().removeprefix('~')}")


def parse_formula(text: str) -> Formula:
    require_text("formula", text)
    with _reading(text):
        if any(each.kind is not Token.Kind.NAME and each.token == "." for each in tokenize(text)):
            raise InputError(f"A dot cannot stand for other columns in {text!r}. Name them.")
        if "|" in re.sub(_QUOTED, "", source := _in_python(text)):
            raise InputError(
                f"Cannot read the bar in {text!r}. A grouped effect is a bare column in brackets, "
                "as in (1|state)."
            )
        operators.require_modest_size(source)
        operators.require_no_arithmetic(source)
        parsed = _parsed(source)
    left, right = getattr(parsed, "lhs", None), getattr(parsed, "rhs", None)
    if not isinstance(left, SimpleFormula) or not isinstance(right, SimpleFormula):
        raise InputError(f"The formula must have the form 'estimate ~ covariates', not {text!r}.")
    responses = [_expression(factor).column for term in left for factor in term.factors]
    if len(responses) != 1 or responses[0] is None:
        raise InputError(
            f"The left side of {text!r} must be the one column of direct estimates, untransformed: "
            'its standard errors are on that scale. To model its log, set transform to "log"; '
            'rates may take "logit" or "arcsin".'
        )
    terms, splines, offsets, groups = list[tuple[Covariate, ...]](), [], [], []
    for term in right:
        parts = [_part(factor) for factor in term.factors if factor.expr != "1"]
        match parts:
            case [Spline() as spline]:
                splines.append(spline)
            case [Expression() as offset]:
                offsets.append(offset)
            case [tuple() as group]:
                groups.append(group)
            case _ if len(factors := [each for each in parts if isinstance(each, list)]) == len(
                parts
            ):
                require_few_terms(len(terms) + prod(map(len, factors)))
                terms += product(*factors)
            case _:
                raise InputError(
                    "A spline, an offset or a grouped effect cannot be part of an interaction, as "
                    f"it is in {text!r}."
                )
    formula = Formula(
        responses[0],
        tuple(terms),
        tuple(splines),
        tuple(offsets),
        tuple(operators.nestings(source)),
        tuple(groups),
    )
    if not terms and not splines:
        raise InputError(f"The formula {text!r} has no terms. Use '~ 1' for an intercept alone.")
    if formula.response in formula.columns():
        raise InputError(
            f"{formula.response} is on both sides of the formula. Remove it on the right."
        )
    return formula


@contextmanager
def _reading(text: str) -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except (FormulaicError, SyntaxError, ValueError, RecursionError, StopIteration) as error:
        reason = str(error).partition("\n")[0]
        raise InputError(
            f"Cannot read the formula {text!r}: {reason} Arithmetic goes in I(), as in I(x / 100)."
        ) from error


def _as_calls(match: re.Match[str]) -> str:
    """formulaic has another use for the bar, so ``(1|a/b)`` becomes a call for a and for a:b."""
    if match[1]:
        return match[1]
    name = r"`[^`]*`|[\w.]+"
    if match[2].strip() != "1" or not re.fullmatch(
        rf"\s*({name})(\s*[:/]\s*({name}))*\s*", match[3]
    ):
        raise InputError(
            f"Cannot read {match[0]}. A grouped effect is an intercept, as in (1|state), "
            "(1|state:year) or (1|state/district); there are no random slopes."
        )
    parts = re.findall(rf"({name})\s*([:/]?)", match[3])
    columns = [f"`{column.strip('`')}`" for column, _ in parts]
    ends = [k for k, (_, joint) in enumerate(parts, 1) if joint != ":"]
    calls = [f"{_GROUP}({', '.join(columns[:k])})" for k in ends]
    return f"({' + '.join(calls)})"


def _in_python(text: str) -> str:
    """R's ^ binds as Python's ** does; Python's own ^ binds more loosely than a sum."""
    text = re.sub(rf"({_QUOTED})|\(([^()|]*)\|((?:{_QUOTED}|[^()])*)\)", _as_calls, text)
    text = re.sub(rf"({_QUOTED})|\bas\.(?=factor\()", lambda match: match[1] or "", text)
    return re.sub(rf"({_QUOTED})|\^", lambda match: match[1] or "**", text)


def expanded(text: str) -> str:
    """A formula, or its right side, with the terms that its operators give written out."""
    response, _, right = text.rpartition("~")
    terms = [
        ":".join(_expression(each).source() for each in term.factors if each.expr != "1")
        for term in _parsed(f"y ~ {right}").rhs
    ]
    written = " + ".join(["1" if "" in terms else "0", *filter(None, terms)])
    return f"{response}~ {written}" if response.strip() else written


def with_spline(text: str, changes: Mapping[str, Any]) -> str:
    """The formula with these options changed in its one spline term."""
    (spline,) = parse_formula(text).splines
    options = {name: getattr(spline, name) for name in SPLINE_OPTIONS} | dict(changes)
    if isinstance(options["knots"], tuple | list):
        if "placement" in changes:
            raise InputError(
                "The formula gives knot positions, so sweep knots too, or no placement."
            )
        del options["placement"]
    arguments = ", ".join(
        f"{name}={value!r}" for name, value in options.items() if value is not None
    )
    # Quoted text may hold anything, so brackets are counted in a copy where it is blanked.
    plain = re.sub(_QUOTED, lambda match: "_" * len(match[0]), text)
    start = next(re.finditer(r"\bspline\s*\(", plain))
    depths = accumulate((each == "(") - (each == ")") for each in plain[start.end() :])
    end = start.end() + next(k for k, depth in enumerate(depths, 1) if depth < 0)
    return f"{text[: start.start()]}spline({spline.covariate.source()}, {arguments}){text[end:]}"


def parse_spline_term(name: str, text: str) -> Spline:
    """Read a setting that holds one ``spline(...)`` term."""
    require_text(name, text)
    expression = Expression.parse(text)
    if (call := expression.call_of("spline")) is None:
        raise InputError(f"{name} must be one term such as 'spline(x, knots=2)', not {text!r}.")
    return parse_spline(expression, call)


def _parsed(source: str) -> Any:
    """formulaic would find a back-quoted g inside log too, so such names pass through it as hex."""
    return formulaic.Formula(
        re.sub(r"`([^`]*)`", lambda m: f"__hex{m[1].encode().hex()}__", source)
    )


def _expression(factor: Factor) -> Expression:
    text = re.sub(r"__hex([0-9a-f]*)__", lambda m: f"`{bytes.fromhex(m[1]).decode()}`", factor.expr)
    if factor.eval_method is Factor.EvalMethod.LOOKUP:
        return Expression.of_column(text.strip("`"))
    return Expression.parse(text)


def _part(factor: Factor) -> list[Covariate] | Spline | Expression | tuple[str, ...]:
    """A factor's columns, a spline, an offset, or the columns that make groups."""
    expression = _expression(factor)
    if call := expression.call_of(_GROUP):
        return tuple(str(expression.part(each)) for each in call.args)
    if call := expression.call_of("spline"):
        return parse_spline(expression, call)
    if call := expression.call_of("poly"):
        return _polynomial(expression, call)
    if call := expression.call_of("C", "factor"):
        if call.keywords or len(call.args) != 1 or not isinstance(call.args[0], ast.Name):
            raise InputError(f"C() takes one column and no options, unlike {expression}.")
        return [Covariate(expression.part(call.args[0]), is_category=True)]
    if (call := expression.call_of("offset")) and len(call.args) == 1 and not call.keywords:
        return expression.part(call.args[0])
    expression.columns()
    return [Covariate(expression)]


def _polynomial(expression: Expression, call: ast.Call) -> list[Covariate]:
    options = {word.arg: ast.unparse(word.value) for word in call.keywords}
    options |= dict(zip(["degree"], map(ast.unparse, call.args[1:]), strict=False))
    degree, raw = options.pop("degree", "1"), options.pop("raw", "F").upper()
    is_plain = len(call.args) in (1, 2) and degree.isdecimal() and not options
    if not is_plain or raw not in ("T", "TRUE", "F", "FALSE"):
        raise InputError(f"Cannot read {expression}. Write poly(x, 2), or poly(x, 2, raw=TRUE).")
    require_whole("The degree of poly()", int(degree), 1, _MAX_DEGREE)
    x, powers = expression.part(call.args[0]), range(1, int(degree) + 1)
    return [Covariate(x, degree=int(degree), power=k, is_raw=raw[0] == "T") for k in powers]
