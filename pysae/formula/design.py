"""A formula and a survey as design matrices, checked for what the data can identify."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from formulaic.formula import SimpleFormula
from formulaic.parser.types import Factor, Term

from pysae.arrays import Floats, Mask
from pysae.cautions import caution, gathering
from pysae.errors import InputError, listing, naming
from pysae.formula.expressions import Expression
from pysae.formula.extrapolation import warn_of_far_values
from pysae.formula.parsing import Covariate, Formula
from pysae.formula.size import least_columns, require_room
from pysae.formula.splines import MAX_KNOTS, PlacedSpline, Spline, place_knots
from pysae.priors.parameters import Name
from pysae.tables.cells import is_blank_number, is_zero_padded, label, labels_of
from pysae.tables.survey import Survey

# What may be left of a unit column, after the earlier ones, for it to count as collinear.
COLLINEAR = 1e-9


@dataclass(frozen=True)
class Design:
    """The unpenalised columns, polynomial parts included, and the spline terms.

    ``covariates`` has the numeric ones, as a formula writes them; NaN where one does not apply.
    """

    fixed: Floats
    names: tuple[Name, ...]
    curves: tuple[PlacedSpline, ...]
    notes: tuple[str, ...]
    offset: Floats
    covariates: Mapping[str, Floats]

    @property
    def splines(self) -> tuple[PlacedSpline, ...]:
        """The curves that have knots."""
        return tuple(each for each in self.curves if len(each.knots))


def build_design(formula: Formula, survey: Survey, stem: str = "coefficient") -> Design:
    terms = [each for term in formula.terms for each in term]
    known = {name: _values(each, survey) for name, each in {t.name: t for t in terms}.items()}
    _require_enough_rows(formula, survey, least_columns(formula.terms, known), ())
    columns = _term_columns(formula, known, survey)
    room = survey.sampled.sum() - len(columns) - sum(each.degree for each in formula.splines)
    placed = [place_spline(spline, survey, room) for spline in formula.splines]
    for each in placed:
        columns += zip(each.power_names(), each.powers().T, strict=True)
    names = tuple(name for name, _ in columns)
    fixed = np.column_stack([values for _, values in columns])
    splines = tuple(each for each in placed if len(each.knots))
    _require_enough_rows(formula, survey, len(names), splines)
    _require_identified(fixed, names, survey)
    notes = tuple(note for each in splines for note in extrapolation_notes(each, survey))
    offset = sum((_evaluate(each, survey) for each in formula.offsets), np.zeros(len(fixed)))
    labelled = tuple(Name.of(stem, term=name) for name in names)
    factors = [
        Covariate(each) for each in (*formula.offsets, *(s.covariate for s in formula.splines))
    ]
    factors += [Covariate(each.expression, each.is_category) for each in terms]
    with gathering():  # Whatever they have to say has been said.
        known |= {each.name: _values(each, survey) for each in factors if each.name not in known}
    values = {each.expression.source(): known[each.name] for each in factors}
    covariates = {name: x for name, x in values.items() if isinstance(x, np.ndarray)}
    return Design(fixed, labelled, tuple(placed), notes, offset, covariates)


def build_design_by_outcome(formulas: Sequence[Formula], survey: Survey) -> Design:
    """Each outcome's own design, in its own rows and columns."""
    fixed, names, splines, notes = [], list[Name](), [], list[str]()
    offset, covariates = np.zeros(len(survey.direct)), dict[str, Floats]()
    for k, (formula, outcome) in enumerate(zip(formulas, survey.outcome_labels, strict=True)):
        rows = survey.outcome == k
        with naming(f"For {survey.keys.columns['outcome']} {outcome}"):
            own = build_design(formula, survey.take(rows))
        fixed.append(np.zeros((len(rows), len(own.names))))
        fixed[-1][rows], offset[rows] = own.fixed, own.offset
        names += [Name(name.stem, (("outcome", outcome), *name.labels)) for name in own.names]
        notes += own.notes
        covariates |= {
            f"{name} for {outcome}": _in_rows(x, rows) for name, x in own.covariates.items()
        }
        for placed in own.curves:
            x = np.full(len(rows), placed.lower)
            x[rows] = placed.x
            name = f"{placed.name} for {outcome}"
            splines.append(replace(placed, x=x, name=name, applies=rows, outcome=k))
    return Design(np.hstack(fixed), tuple(names), tuple(splines), tuple(notes), offset, covariates)


def design_on(
    formula: Formula, survey: Survey, rows: Mask, stem: str, fitted: Mask | None = None
) -> Design:
    """A design for some rows, zero in the others, that the ``fitted`` ones must identify."""
    survey.table.require(formula.columns())
    seen = np.where((rows if fitted is None else fitted)[rows], 0, np.nan)
    design = build_design(formula, replace(survey.take(rows), direct=seen), stem)
    fixed, offset = np.zeros((len(rows), len(design.names))), np.zeros(len(rows))
    fixed[rows], offset[rows] = design.fixed, design.offset
    covariates = {name: _in_rows(x, rows) for name, x in design.covariates.items()}
    return replace(design, fixed=fixed, offset=offset, covariates=covariates)


def _in_rows(values: Floats, rows: Mask) -> Floats:
    every = np.full(len(rows), np.nan)
    every[rows] = values
    return every


def place_spline(spline: Spline, survey: Survey, room: int = MAX_KNOTS) -> PlacedSpline:
    return place_knots(spline, _evaluate(spline.covariate, survey), survey.sampled, room)


def extrapolation_notes(placed: PlacedSpline, survey: Survey) -> list[str]:
    outside = (placed.x < placed.lower) | (placed.x > placed.upper)
    if not outside.any():
        return []
    return [
        f"{placed.spline.name} is extrapolated for {survey.keys.where(outside)}: the sampled rows "
        f"run from {placed.lower:g} to {placed.upper:g}."
    ]


def _evaluate(expression: Expression, survey: Survey) -> Floats:
    values = expression.evaluate(survey.covariate)
    if (bad := ~np.isfinite(values)).any():
        raise InputError(
            f"{expression} is not a finite number for {survey.keys.where(bad)}. Correct "
            f"{listing(expression.columns())} there, or change the formula."
        )
    warn_of_far_values(str(expression), values, survey.sampled, survey.keys)
    return values


def _values(covariate: Covariate, survey: Survey) -> Any:
    column = covariate.expression.column
    if covariate.degree:
        return _power(covariate, _evaluate(covariate.expression, survey), survey.sampled)
    if column and (covariate.is_category or _holds_categories(survey.table.frame[column])):
        return survey.category(column)
    values = _evaluate(covariate.expression, survey)
    cells = survey.table.frame[column] if column else None
    texts = labels_of(cells) if cells is not None and cells.dtype.kind == "O" else []
    if padded := list(filter(is_zero_padded, texts)):
        name = covariate.expression.source()
        caution(
            f"{column} has codes such as {padded[0]}, yet it gets one slope. Write C({name}) for "
            f"categories, or I({name}) if it is a number."
        )
    return values


def _power(covariate: Covariate, x: Floats, sampled: Mask) -> Floats:
    """As R's poly(), over the sampled rows: orthogonal to the lower powers, and of length one."""
    if covariate.is_raw:
        return x**covariate.power
    if len(np.unique(x[sampled])) <= covariate.degree:
        raise InputError(
            f"{covariate.expression} takes too few values for a polynomial of degree "
            f"{covariate.degree}. Lower the degree."
        )
    powers = np.vander((x - x[sampled].mean()) / x[sampled].std(), covariate.power + 1, True)
    triangle = np.asarray(np.linalg.qr(powers[sampled], mode="r"))
    return np.asarray(np.linalg.solve(triangle.T, powers.T)[-1] * np.sign(triangle[-1, -1]))


def _holds_categories(cells: "pd.Series[Any]") -> bool:
    if isinstance(cells.dtype, pd.CategoricalDtype):
        return True
    if cells.dtype.kind in "iufb" or all(label(c).casefold() in ("true", "false") for c in cells):
        return False
    # Text with digits could be badly written numbers, so it needs an explicit C().
    return not all(map(is_blank_number, cells)) and not any(
        character.isdigit() for cell in cells for character in label(cell)
    )


def _term_columns(
    formula: Formula, values: Mapping[str, Any], survey: Survey
) -> list[tuple[str, Floats]]:
    if not formula.terms:
        return []
    for outer, text in formula.nestings:
        if isinstance(values.get(outer), np.ndarray):
            caution(
                f"In a formula, {text} is no ratio: it means {outer} and its product with the "
                f"other. For the ratio, write I({text}); for the product, use a colon."
            )
    frame = pd.DataFrame(values, index=range(len(survey.direct)))
    for name, column in frame.select_dtypes("category").items():
        if (unseen := ~column.isin(column[survey.sampled]).to_numpy()).any():
            raise InputError(
                f"No sampled row has {name} {listing(column[unseen].unique())}, yet "
                f"{survey.keys.where(unseen)} needs its coefficient. Merge the category with "
                "another, or take it out of the formula."
            )
    return model_columns(formula, values, len(frame))


def model_columns(
    formula: Formula, values: Mapping[str, Any], n_rows: int
) -> list[tuple[str, Floats]]:
    """formulaic codes contrasts and interactions, from each covariate's values."""
    require_room(least_columns(formula.terms, values), n_rows)
    terms = [
        Term(
            [Factor(each.name, eval_method="lookup") for each in term]
            or [Factor("1", eval_method="literal")]
        )
        for term in formula.terms
    ]
    frame = pd.DataFrame(values, index=range(n_rows))
    matrix = SimpleFormula(terms).get_model_matrix(frame, context={}, output="numpy")
    return list(zip(matrix.model_spec.column_names, np.asarray(matrix, float).T, strict=True))


def _require_enough_rows(
    formula: Formula, survey: Survey, n_fixed: int, splines: tuple[PlacedSpline, ...]
) -> None:
    n_sampled = int(survey.sampled.sum())
    if n_sampled <= n_fixed:
        raise InputError(
            f"{formula.response} has {n_sampled} direct estimates, too few for {n_fixed} "
            "coefficients and a variance. Use fewer covariates or more areas."
        )
    if (n_knots := sum(len(each.knots) for each in splines)) > n_sampled - n_fixed:
        raise InputError(
            f"The {n_knots} knots of {listing(each.spline.name for each in splines)} are too many "
            f"for {n_sampled} direct estimates. Use at most {n_sampled - n_fixed} in all."
        )


def _require_identified(fixed: Floats, names: tuple[str, ...], survey: Survey) -> None:
    seen = fixed[survey.sampled]
    lengths = np.linalg.norm(seen, axis=0)
    for name, column, length in zip(names, fixed.T, lengths, strict=True):
        if length == 0:
            needed = f", yet {survey.keys.where(column != 0)} needs it" if column.any() else ""
            raise InputError(
                f"{name} is zero in every sampled row, so its coefficient cannot be estimated"
                f"{needed}. Merge the category with another, or take it out of the formula."
            )
    require_full_rank(seen, names)


def require_full_rank(seen: Floats, names: Sequence[str]) -> None:
    triangle = np.asarray(np.linalg.qr(seen / np.linalg.norm(seen, axis=0), mode="r"))
    for last in np.flatnonzero(np.abs(np.diag(triangle)) < COLLINEAR)[:1].tolist():
        weights = np.linalg.solve(triangle[:last, :last], triangle[:last, last])
        others = [names[each] for each in np.flatnonzero(np.abs(weights) > 1e-6).tolist()]
        raise InputError(
            f"{names[last]} is collinear with {listing(others)} in the sampled rows. Take one of "
            "them out of the formula. A spline already holds its covariate's polynomial; powers "
            "of a covariate far from zero may need centring, as in I(year - 2000)."
        )
