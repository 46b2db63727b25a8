"""Estimates for rows that a fit did not have.

The rows join the fitted table with blank estimates. That changes no knot, level or scale, so the
fit's parameters hold for the longer table too.
"""

from dataclasses import replace

import numpy as np
import pandas as pd

from pysae.arrays import Floats, Ints, Mask
from pysae.cautions import caution, gathering
from pysae.engines.likelihood.estimation import estimate
from pysae.errors import InputError, listing
from pysae.formula.expressions import columns_of
from pysae.models.base import specification_of
from pysae.models.specification import Specification
from pysae.priors.parameters import Kind, Name
from pysae.programs.base import Draw, Program
from pysae.results.eblup import EblupSummary
from pysae.results.memory import gathered
from pysae.results.posterior import Posterior, summarise
from pysae.results.publishing import shares_over
from pysae.results.result import OVER_1, Result, estimates_table, known_values
from pysae.tables.cells import as_cells, is_blank_number, labels_of, to_number
from pysae.tables.keys import Keys, read_keys
from pysae.tables.naming import area_names
from pysae.tables.reading import Table

_N_DRAWS = 4000


def predict(result: Result, table: Table, level: float, max_cv: float | None) -> pd.DataFrame:
    result.require_own_program("A prediction")
    if result.is_stacked:
        raise InputError(
            "A stacked fit keeps no variant's parameters, so it cannot predict. Add the rows, with "
            "blank estimates, and sweep again; or predict from one of the sweep's fits."
        )
    if result.benchmark:
        raise InputError(
            "New rows are in no total, so a benchmarked fit cannot predict. Predict from the fit "
            "before benchmarking."
        )
    specification = replace(specification_of(result.model), drops_incomplete=False)
    predictors = columns_of(specification.predictors, result.table)
    table.require([*specification.key_columns.values(), *predictors])
    keys = read_keys(table, specification.key_columns)
    row = result.keys.index.get_indexer(keys.index)
    _require_same_covariates(result, table, keys, row, predictors)
    known, theta = result.known, result.summary_by_row(level)
    if (is_new := row < 0).any():
        _warn_of_new_areas(result.keys, keys)
        program = _extended(result, specification, table, is_new)
        row[is_new] = len(known) + np.arange(is_new.sum())
        known, added = known_values(program), _new_rows(result, program, level)
        theta = {name: np.concatenate([theta[name], added[name]]) for name in theta}
    found = estimates_table(keys, known.iloc[row], {k: v[row] for k, v in theta.items()}, max_cv)
    label = result.model.label
    return result.named(found, area_names(table, keys, label) if label and table.has(label) else {})


def _warn_of_new_areas(fitted: Keys, asked: Keys) -> None:
    """With several rows to an area, a misspelt one would lose all that its other rows tell."""
    known = set(fitted.levels("area"))
    new = [area for area in asked.levels("area") if area not in known]
    if new and len(fitted.columns) > 1:
        caution(
            f"The fit has no {fitted.columns['area']} {listing(new)}, so each is predicted as a "
            "new area. If one is misspelt, correct it."
        )


def _require_same_covariates(
    result: Result, table: Table, keys: Keys, row: Ints, columns: list[str]
) -> None:
    for column in columns:
        ours, theirs = result.table.frame[column].iloc[row[row >= 0]], table.frame[column][row >= 0]
        values = ([to_number(cell) for cell in cells] for cells in (ours, theirs))
        (before, after), same_text = (
            np.array([*values]),
            np.equal(labels_of(ours), labels_of(theirs)),
        )
        same = same_text | (np.isfinite(before) & np.isclose(before, after, rtol=1e-6, atol=0))
        if not same.all():
            raise InputError(
                f"The fit has {keys.take(row >= 0).where(~same)} with another value of {column}. "
                "To change a row's covariates, fit again; to predict others, leave it out."
            )


def _extended(result: Result, specification: Specification, table: Table, is_new: Mask) -> Program:
    fitted = result.table.frame
    table.require(shared := [column for column in fitted.columns if table.has(column)])
    new, responses = (
        table.frame.loc[is_new, shared],
        columns_of(specification.responses, result.table),
    )
    if given := [c for c in responses if c in new and not all(map(is_blank_number, new[c]))]:
        caution(
            f"A prediction does not use the new rows' {listing(given)}. To use them, fit again."
        )
    new = new.drop(columns=responses, errors="ignore").reindex(columns=fitted.columns)
    index = pd.RangeIndex(1, len(fitted) + len(new) + 1)
    frame = pd.DataFrame({c: as_cells([*fitted[c], *new[c]], index) for c in fitted})
    for column, cells in fitted.select_dtypes("category").items():
        # The order of categories decides which one the others are contrasted with.
        levels = dict.fromkeys([*cells.cat.categories, *new[column].dropna()])
        frame[column] = frame[column].astype(pd.CategoricalDtype(pd.Index([*levels], dtype=object)))
    with gathering() as said:
        program = specification.program(replace(result.table, frame=frame, name=table.name))
    for text in dict.fromkeys([*said, *program.notes]):
        if text not in result.record["notes"]:
            caution(text)
    return program


def _new_rows(result: Result, program: Program, level: float) -> dict[str, Floats]:
    survey, summary, n_fitted = program.survey, result.summary, len(result.known)
    priors = specification_of(result.model).priors
    before, after = (
        [name for name in each.parameter_names() if priors.kind(name) is not Kind.COEFFICIENT]
        for each in (result.program, program)
    )

    def renamed(draw: Draw) -> dict[Name, float]:
        """The variance parameters keep their order, though a new row may respell their times."""
        return {
            **draw.values,
            **{new: draw.values[old] for old, new in zip(before, after, strict=True)},
        }

    if not isinstance(summary, Posterior):
        eblup = estimate(program, result.record["method"], renamed(result.point_estimates()))
        extended = EblupSummary.of(eblup, survey, None, summary.seed)
        theta = extended.theta(level)
        theta |= {OVER_1: shares_over(extended.batches(), 1)} if result.is_relative_risk else {}
        return {name: values[n_fitted:] for name, values in theta.items()}
    rng, new = np.random.default_rng(result.record["seed"]), survey.input_order[n_fitted:]
    # Each sorted row's place among the fit's; the new ones point past them, to a NaN.
    place = np.full(len(survey.direct), n_fitted)
    place[survey.input_order[:n_fitted]] = result.program.survey.input_order
    most = result.draw_counts().prediction
    n_draws = len(range(0, summary.n_draws, summary.thinning(most)))
    repeats = -(-_N_DRAWS // n_draws)

    def given(draw: Draw) -> Floats:
        rows = {name: np.append(values, np.nan)[place] for name, values in draw.rows.items()}
        return program.predict(Draw(renamed(draw), rows), rng, repeats)[:, new]

    batches = map(given, result.draws_to_condition_on("A prediction", most))
    draws = survey.transform.back(gathered(batches, n_draws * repeats, len(new)))
    over_1 = {OVER_1: shares_over([draws], 1)} if result.is_relative_risk else {}
    return summarise(draws, level) | over_1
