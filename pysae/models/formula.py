"""Reading a model formula. ``formulaic`` parses it; nothing in it is run."""

import ast
import re
from collections.abc import Mapping
from dataclasses import dataclass
from itertools import accumulate, pairwise
from typing import Any

import formulaic
from formulaic.errors import FormulaicError
from formulaic.formula import SimpleFormula
from formulaic.parser.algos.tokenize import tokenize
from formulaic.parser.types import Factor, Token

from pysae.errors import InputError, listing, require_text
from pysae.models.expressions import Expression
from pysae.models.splines import SPLINE_OPTIONS, Spline, parse_spline


@dataclass(frozen=True)
class Covariate:
    """One factor of a term. ``is_category`` is true for ``C(column)``."""

    expression: Expression
    is_category: bool = False

    @property
    def name(self) -> str:
        return f"C({self.expression})" if self.is_category else str(self.expression)


@dataclass(frozen=True)
class Formula:
    """``terms`` are products of covariates; the empty product is the intercept."""

    response: str
    terms: tuple[tuple[Covariate, ...], ...]
    splines: tuple[Spline, ...]

    def columns(self) -> list[str]:
        """The columns that the right-hand side reads."""
        expressions = [covariate.expression for term in self.terms for covariate in term]
        expressions += [spline.covariate for spline in self.splines]
        return list(dict.fromkeys(name for each in expressions for name in each.columns()))

    def in_words(self, with_intercept: bool = True) -> str:
        terms = [term for term in self.terms if term or with_intercept]
        names = (":".join(each.name for each in term) or "intercept" for term in terms)
        return listing(names, most=50) or "nothing"


def parse_covariates(response: str, text: str) -> Formula:
    """Read a right-hand side that stands alone."""
    require_text("A list of covariates", text)
    return parse_formula(f"`{response}` ~ {text.strip().removeprefix('~')}")


def parse_formula(text: str) -> Formula:
    require_text("formula", text)
    try:
        _require_plain_operators(text)
        parsed = formulaic.Formula(text)
    except InputError:
        raise
    except (FormulaicError, SyntaxError, ValueError, RecursionError) as error:
        reason = str(error).partition("\n")[0]
        raise InputError(f"Cannot read the formula {text!r}: {reason}") from error
    left, right = getattr(parsed, "lhs", None), getattr(parsed, "rhs", None)
    if not isinstance(left, SimpleFormula) or not isinstance(right, SimpleFormula):
        raise InputError(f"The formula must have the form 'estimate ~ covariates', not {text!r}.")
    responses = [_expression(factor).column for term in left for factor in term.factors]
    if len(responses) != 1 or responses[0] is None:
        raise InputError(
            f"The left side of {text!r} must be the one column of direct estimates, untransformed: "
            "its standard errors are on that scale."
        )
    terms, splines = [], []
    for term in right:
        parts = [_part(factor) for factor in term.factors if factor.expr != "1"]
        covariates = tuple(part for part in parts if isinstance(part, Covariate))
        if len(covariates) == len(parts):
            terms.append(covariates)
        elif len(parts) == 1 and isinstance(parts[0], Spline):
            splines.append(parts[0])
        else:
            raise InputError(f"A spline cannot be part of an interaction, as in {term}.")
    formula = Formula(responses[0], tuple(terms), tuple(splines))
    if not terms and not splines:
        raise InputError(f"The formula {text!r} has no terms. Use '~ 1' for an intercept alone.")
    if formula.response in formula.columns():
        raise InputError(
            f"{formula.response} is on both sides of the formula. Remove it on the right."
        )
    return formula


def _require_plain_operators(text: str) -> None:
    """In a formula, a power crosses terms with one another, so x^2 would be just x."""
    for before, each in pairwise(tokenize(text)):
        if each.kind is Token.Kind.OPERATOR and each.token in ("^", "**") and before.token != ")":
            raise InputError(f"For a power in a formula, write I({before.token} ** 2) or the like.")
        if each.kind is not Token.Kind.NAME and each.token == ".":
            raise InputError(f"A dot cannot stand for other columns in {text!r}. Name them.")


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
    plain = re.sub(r"`[^`]*`|'[^']*'|\"[^\"]*\"", lambda match: "_" * len(match[0]), text)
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


def _expression(factor: Factor) -> Expression:
    if factor.eval_method is Factor.EvalMethod.LOOKUP:
        return Expression.of_column(factor.expr)
    return Expression.parse(factor.expr)


def _part(factor: Factor) -> Covariate | Spline:
    expression = _expression(factor)
    if call := expression.call_of("spline"):
        return parse_spline(expression, call)
    if call := expression.call_of("C"):
        if call.keywords or len(call.args) != 1 or not isinstance(call.args[0], ast.Name):
            raise InputError(f"C() takes one column and no options, unlike {expression}.")
        return Covariate(expression.part(call.args[0]), is_category=True)
    expression.columns()
    return Covariate(expression)
