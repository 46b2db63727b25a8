"""What a model hands to an engine, and how to read the draws that come back."""

import json
from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NoReturn

import numpy as np

from pysae.arrays import Floats, Ints, Mask
from pysae.errors import InputError
from pysae.formula.design import Design
from pysae.geography.graph import Graph
from pysae.linalg.equations import MixedModelEquations
from pysae.priors.parameters import Name
from pysae.programs.stan_source import Templates
from pysae.sampling.observations import Observations
from pysae.tables.keys import Keys
from pysae.tables.survey import Survey

if TYPE_CHECKING:
    from pysae.programs.plain.form import PlainForm


@dataclass(frozen=True)
class Draw:
    """The parameters, and the row variables by sorted row, with theta on the model's scale.

    REML's and ML's estimates go with no prior on the coefficients.
    """

    values: Mapping[Name, float]
    rows: Mapping[str, Floats]
    has_prior: bool = True


@dataclass(frozen=True)
class Marginal:
    """One measure's observations with theta integrated out, as score tests take them.

    Each has its sorted row in ``rows``, and its area and place in the ``equations`` in ``place``.
    ``estimated`` are the directions in which the fit's own parameters move the covariance blocks.
    The equations hold the observations over their ``scale``.
    """

    equations: MixedModelEquations
    rows: Ints
    place: tuple[Ints, Ints]
    covariates: Mapping[str, Floats]
    estimated: Sequence[Floats]
    measure: str | None = None
    scale: Floats | float = 1.0


@dataclass(frozen=True)
class Output:
    """A reported quantity, at ``position`` (from 0) of a Stan vector.

    ``is_parameter`` puts it in the table of parameters; the others are effects of single areas.
    """

    name: Name
    variable: str
    position: int
    is_parameter: bool = True


def consecutive(variable: str, names: Sequence[Name], is_parameter: bool = True) -> list[Output]:
    return [Output(name, variable, k, is_parameter) for k, name in enumerate(names)]


def as_json(data: Mapping[str, Any]) -> str:
    """Stan's JSON has tuples as a type of their own, so every sequence is made an array."""
    return json.dumps({name: np.asarray(value).tolist() for name, value in data.items()}) + "\n"


@dataclass(frozen=True)
class PlainData:
    """What a plain or a user's program may declare. Its names are public.

    Such a program's theta is standardised by ``centre`` and ``scale``, after a log if ``is_log``.
    """

    values: Mapping[str, Any]
    centre: Floats
    scale: Floats | float
    is_log: bool = False

    def for_stan(self) -> dict[str, Any]:
        return {**self.values, "centre": self.centre, "scale": self.scale}

    def to_model_scale(self, theta: Floats) -> Floats:
        values = self.centre + self.scale * theta
        return np.exp(values) if self.is_log else values


def row_data(keys: Keys, observed: Mask, design: Floats) -> dict[str, Any]:
    """The part of `PlainData` that every family has."""
    data = {
        "n_rows": len(observed),
        "n_observed": int(observed.sum()),
        "observed": np.flatnonzero(observed) + 1,
        "n_coefficients": design.shape[1],
        "design": design,
    }
    for role in keys.columns:
        data |= {f"n_{role}s": len(keys.levels(role)), role: keys.codes(role) + 1}
    return data


def refuse_for_records(what: str) -> NoReturn:
    raise InputError(f"{what} is not offered for a unit-level model, whose fits keep no record.")


class Program(ABC):
    """A model that has been checked against its data.

    The Stan vectors named in ``row_variables`` follow the survey's sorted rows that are
    ``estimated``. ``mode`` is the posterior's mode and a root of its covariance, once found, and
    the posterior ``is_near_normal`` if those two all but describe it.
    Unless it ``holds_theta``, a Stan run returns the parameters alone. ``design`` is theta's
    regression. An engine must list all of the ``features`` to take the program.

    Its Stan samples the effects if it ``is_plain``. It ``is_sparse`` with a spatial effect or very
    many groups. Unless it ``is_gaussian``, `marginals` needs a real draw, and no average. One that
    ``has_records`` is of a unit-level model, and has `area_level` in place of any densities. It
    ``has_row_effect`` if each theta has a random term of its own, which nothing recovers from it,
    and ``predicts_from_variances`` if `predict` draws all else afresh.
    """

    survey: Survey
    design: Design
    features: frozenset[str]
    notes: Sequence[str] = ()
    cautions: Sequence[str] = ()
    row_variables: Sequence[str] = ("theta",)
    has_independent_errors = True
    holds_theta = True
    is_plain = False
    is_sparse = False
    has_records = False
    has_row_effect = False
    predicts_from_variances = False
    judges_theta = True
    graph: Graph | None = None
    is_gaussian = True
    prefers_sparse_engine = False
    mode: tuple[Floats, Floats] | None = None
    is_near_normal = False

    @property
    def estimated(self) -> Mask:
        return np.ones(len(self.survey.direct), dtype=bool)

    @property
    def init_radius(self) -> float:
        """Stan's own, of 2, would start thousands of standardised effects absurdly far out."""
        return 0.5 if self.is_plain else 2.0

    def pinned(self) -> Floats:
        """Theta on the model's scale where it is known exactly, and NaN elsewhere."""
        return np.full(len(self.survey.direct), np.nan)

    def rough_start(self) -> Floats | None:
        """Where to start the search for ``mode``, if the program needs one."""
        return None

    def row_constants(self) -> dict[str, Floats]:
        """Known values by row that the results need."""
        return {}

    @abstractmethod
    def source(self, standalone: bool = False) -> str:
        """Stan source. A ``standalone`` program builds its own splines, their sizes written in."""

    @abstractmethod
    def data(self, standalone: bool = False) -> Mapping[str, Any]: ...

    def data_json(self, standalone: bool = False) -> str:
        return as_json(self.data(standalone))

    def plain_form(self) -> "PlainForm":
        raise InputError(
            "Only Fay-Herriot, longitudinal and multivariate models have a plain form. Use the "
            "integrated form."
        )

    def template_structure(self, templates: Templates) -> dict[str, Any]:
        """What a user's template is rendered with."""
        return {"keys": list(self.survey.keys.columns)}

    def plain_data(self) -> PlainData:
        return self.plain_form().data()

    @abstractmethod
    def outputs(self) -> Sequence[Output]: ...

    def parameter_names(self) -> list[Name]:
        """In the order of a fit's, which is how they are matched: saving changes a label's type."""
        return [each.name for each in self.outputs() if each.is_parameter]

    def record(self) -> dict[str, Any]:
        """What a fit's record says of it, beyond the model."""
        return {}

    def as_kept(self) -> "tuple[Program, dict[str, Any]]":
        """What a fit keeps of it, and the model's fields that change to match."""
        return self, {"neighbours": self.graph} if self.graph else {}

    def area_level(self) -> tuple[Observations, Marginal]:
        """Each area's sample mean, held out."""
        raise NotImplementedError

    def knots(self) -> dict[str, list[float]]:
        return {}

    @abstractmethod
    def sd_priors(self) -> dict[str, str]:
        """Each SD's prior as a user would set it, with the data-scaled defaults worked out."""

    @abstractmethod
    def observations(self, draw: Draw) -> list[Observations]:
        """The observations at a draw, the direct estimates first."""

    @abstractmethod
    def leave_out(self, draw: Draw, by: str) -> Floats:
        """The log density of each observation, or of each area that has any, given the others.

        It is in the user's units, and in the order of ``observations``, or of the areas.
        """

    @abstractmethod
    def held_out(self, draw: Draw) -> list[Observations]:
        """``observations``, each with its distribution given all the others."""

    @abstractmethod
    def marginals(
        self, draw: Draw, nearby: Sequence[Draw], residuals: Sequence[Floats]
    ) -> list[Marginal]:
        """``nearby`` each move one variance parameter. ``residuals`` are those of ``held_out``."""

    @abstractmethod
    def predict(self, draw: Draw, rng: np.random.Generator, n: int) -> Floats:
        """``n`` draws of theta by sorted row, on the model's scale, given a draw of another fit.

        That fit had the same observations. Its row variables are NaN in the rows that it lacked.
        """

    def problems(self, draws: Iterable[Draw]) -> list[str]:
        """What a few draws show to be wrong with an approximation in the Stan program."""
        return []

    def variables(self, is_stan: bool = True) -> list[str]:
        """Those to take from a run; none means all."""
        by_row = self.row_variables if self.holds_theta or not is_stan else ()
        return list(dict.fromkeys([*by_row, *(output.variable for output in self.outputs())]))

    def from_stan(self, variables: Mapping[str, Floats]) -> dict[str, Floats]:
        """From Stan's draws, in their declared shapes, to those that ``outputs`` describe."""
        return {name: draws.reshape(*draws.shape[:2], -1) for name, draws in variables.items()}

    def by_variable(self, named: Mapping[Name, Floats]) -> dict[str, Floats]:
        """The same, from each output's draws by chain."""
        outputs = [each for each in self.outputs() if each.is_parameter or each.name in named]
        sizes = {each.variable: each.position + 1 for each in outputs}
        found = {name: np.zeros((*named[outputs[0].name].shape, n)) for name, n in sizes.items()}
        for each in outputs:
            found[each.variable][..., each.position] = named[each.name]
        return found

    def row_names(self, variable: str = "theta") -> list[str]:
        return [f"{variable}[{row}]" for row in self.survey.keys.take(self.estimated).names()]
