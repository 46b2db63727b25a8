"""Penalised splines: their options, knots and bases."""

import ast
from dataclasses import dataclass, replace
from math import isfinite

import numpy as np
import scipy

from pysae.arrays import Floats, Mask
from pysae.errors import InputError, listing, require_choice, require_known, require_whole
from pysae.formula.expressions import Expression

MAX_KNOTS = 40
SPLINE_OPTIONS = ("knots", "degree", "basis", "placement", "split")


@dataclass(frozen=True)
class Spline:
    """A ``spline(...)`` term. ``knots`` is a count or the positions."""

    covariate: Expression
    knots: int | tuple[float, ...] = 5
    degree: int = 1
    basis: str = "truncated"
    placement: str = "quantile"
    split: float | None = None

    def __post_init__(self) -> None:
        self.covariate.columns()
        require_whole("A spline's degree", self.degree, 1, 3)
        require_choice("A spline's basis", self.basis, ("truncated", "radial", "bspline"))
        require_choice("A spline's placement", self.placement, ("quantile", "equal", "split"))
        require_whole("A spline's number of knots", self.n_knots, 0, MAX_KNOTS)
        if isinstance(self.knots, tuple) and not all(map(_is_number, self.knots)):
            raise InputError(f"The knots of {self.name} must be numbers, not {self.knots}.")
        if (self.placement == "split") != _is_number(self.split):
            raise InputError(
                f'{self.name} needs both placement="split" and a number for split=, or neither.'
            )

    @property
    def name(self) -> str:
        return f"spline({self.covariate})"

    @property
    def n_knots(self) -> int:
        return len(self.knots) if isinstance(self.knots, tuple) else self.knots

    def __str__(self) -> str:
        shape = ("linear", "quadratic", "cubic")[self.degree - 1]
        if not self.n_knots:
            return f"{shape} in {self.covariate}, with no knots"
        if isinstance(self.knots, tuple):
            knots = f"knots at {listing((f'{knot:g}' for knot in self.knots), most=MAX_KNOTS)}"
        elif self.placement == "split":
            knots = f"{self.knots} quantile knots, split at {self.split:g}"
        else:
            knots = f"{self.knots} {self.placement} knots"
        return f"{shape} spline in {self.covariate}, {self.basis} basis, {knots}"


def _is_number(value: object) -> bool:
    return type(value) in (int, float) and isinstance(value, int | float) and isfinite(value)


def parse_spline(expression: Expression, call: ast.Call) -> Spline:
    require_known("spline option", [str(keyword.arg) for keyword in call.keywords], SPLINE_OPTIONS)
    try:
        (covariate,) = call.args
        options = {str(word.arg): ast.literal_eval(word.value) for word in call.keywords}
    except (ValueError, TypeError) as error:
        raise InputError(
            f"Cannot read {expression}. Give one covariate, then named options with plain values, "
            'as in spline(x, knots=5, basis="radial").'
        ) from error
    if isinstance(options.get("knots"), list | tuple):
        options["knots"] = tuple(options["knots"])
        if "placement" in options:
            raise InputError(f"{expression} has both knot positions and a placement. Drop one.")
    return Spline(expression.part(covariate), **options)


@dataclass(frozen=True)
class PlacedSpline:
    """A spline with its knots fixed. ``lower`` and ``upper`` bound the sampled values of ``x``.

    It ``applies`` to the rows of one ``outcome``, and is zero in the others.
    """

    spline: Spline
    x: Floats
    knots: Floats
    lower: float
    upper: float
    name: str
    applies: Mask
    outcome: int = 0

    def powers(self) -> Floats:
        """The unpenalised columns."""
        return np.asarray(self.x[:, None] ** np.arange(1, self.spline.degree + 1))

    def power_names(self) -> list[str]:
        return [
            f"{self.spline.covariate}{power}" for power in ("", "^2", "^3")[: self.spline.degree]
        ]

    def knot_names(self) -> list[str]:
        return [f"{self.spline.covariate} knot {k + 1}" for k in range(len(self.knots))]

    def basis(self) -> Floats:
        """The penalised columns, one for each knot."""
        return np.asarray(self._everywhere() * self.applies[:, None])

    def _everywhere(self) -> Floats:
        distance = self.x[:, None] - self.knots
        if self.spline.basis == "radial":
            return np.abs(distance)
        if self.spline.basis == "truncated" or not len(self.knots):
            return np.maximum(distance, 0) ** self.spline.degree
        return self._differenced_bsplines()

    def _differenced_bsplines(self) -> Floats:
        # Eilers and Marx's P-spline as a mixed model: the differences of order degree + 1
        # between neighbouring B-spline coefficients are the independent effects.
        degree = self.spline.degree
        reach = np.arange(degree + 1) * (self.upper - self.lower) / (len(self.knots) + 1)
        grid = np.concatenate([self.lower - reach[::-1], self.knots, self.upper + reach])
        bsplines = scipy.interpolate.BSpline.design_matrix(
            self.x, grid, degree, extrapolate=True
        ).toarray()
        differences = np.diff(np.eye(bsplines.shape[1]), degree + 1, axis=0)
        return np.asarray(bsplines @ np.linalg.pinv(differences), dtype=float)


def place_knots(spline: Spline, x: Floats, sampled: Mask, room: int = MAX_KNOTS) -> PlacedSpline:
    """Knots come from the sampled rows alone, so that asking for a prediction changes no fit.

    ``room`` is how many the other terms leave, for the advice to respect.
    """
    seen = x[sampled]
    distinct, lower, upper = len(np.unique(seen)), float(seen.min()), float(seen.max())
    most = max(distinct - spline.degree - 1, 0)

    def misplaced(candidate: Spline) -> Floats:
        knots = _positions(candidate, seen)
        return knots[(knots <= lower) | (knots >= upper) | (np.diff(knots, prepend=lower) <= 0)]

    def workable() -> int:
        counts = range(min(most, room, spline.n_knots), 0, -1)
        return next((k for k in counts if not len(misplaced(replace(spline, knots=k)))), 0)

    if spline.n_knots > most:
        raise InputError(
            f"{spline.name} has {spline.n_knots} knots, too many for the data: "
            f"{spline.covariate} takes {distinct} distinct values in the sampled rows. "
            f"Use at most {workable()} knots."
        )
    if len(bad := misplaced(spline)):
        raise InputError(
            f"The knots of {spline.name} must be distinct and inside the sampled range of "
            f"{spline.covariate}, {lower:g} to {upper:g}, but those at "
            f"{listing(f'{knot:g}' for knot in np.unique(bad))} are not. "
            f"Use knots={workable()}, another placement or other positions."
        )
    knots = _positions(spline, seen)
    return PlacedSpline(spline, x, knots, lower, upper, spline.name, np.ones(len(x), dtype=bool))


def _positions(spline: Spline, seen: Floats) -> Floats:
    if isinstance(spline.knots, tuple):
        return np.sort(np.array(spline.knots, dtype=float))
    if spline.placement == "equal":
        return np.linspace(seen.min(), seen.max(), spline.knots + 2)[1:-1]
    if spline.split is None or not spline.knots:
        return _quantile_knots(seen, spline.knots)
    under = seen < spline.split
    if under.all() or not under.any():
        raise InputError(
            f"split={spline.split:g} leaves one side of {spline.name} empty. Choose a value "
            f"between {seen.min():g} and {seen.max():g}."
        )
    n_under = spline.knots // 2
    return np.concatenate(
        [
            _quantile_knots(seen[under], n_under),
            _quantile_knots(seen[~under], spline.knots - n_under),
        ]
    )


def _quantile_knots(values: Floats, count: int) -> Floats:
    return np.quantile(values, np.arange(1, count + 1) / (count + 1))
