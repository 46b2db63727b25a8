"""What a model hands to an engine, and how to read the draws that come back."""

import json
from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, NoReturn, Self

import numpy as np

from pysae.arrays import Floats, Ints, Mask
from pysae.errors import InputError
from pysae.formula.design import Design
from pysae.geography.graph import Graph
from pysae.linalg.equations import MixedModelEquations
from pysae.linalg.mode import Mode
from pysae.priors.parameters import Name
from pysae.programs.stan_source import Templates
from pysae.sampling.observations import Observations
from pysae.tables.keys import Keys
from pysae.tables.survey import Survey

NO_PLAIN_FORM = (
    "Only Fay-Herriot, longitudinal and multivariate models have a plain form. Use the integrated "
    "form."
)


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


def flattened(variables: Mapping[str, Floats]) -> dict[str, Floats]:
    """Each variable by chain, draw and element."""
    return {name: draws.reshape(*draws.shape[:2], -1) for name, draws in variables.items()}


def by_variable(outputs: Sequence[Output], named: Mapping[Name, Floats]) -> dict[str, Floats]:
    """The same, from each output's draws by chain. Only the parameters must all be there."""
    outputs = [each for each in outputs if each.is_parameter or each.name in named]
    sizes = {each.variable: each.position + 1 for each in outputs}
    found = {name: np.zeros((*named[outputs[0].name].shape, n)) for name, n in sizes.items()}
    for each in outputs:
        found[each.variable][..., each.position] = named[each.name]
    return found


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


@dataclass(frozen=True)
class DrawCounts:
    """The most posterior draws that each of these tasks goes through."""

    residuals: int
    leave_out: int = 1000
    prediction: int = 4000

    def for_parameters_alone(self) -> Self:
        """Where a prediction draws all the effects afresh, few draws of the rest are enough."""
        return replace(self, prediction=500)


class Program(ABC):
    """A model that has been checked against its data. ``title`` is what a message calls it.

    ``design`` is theta's regression. The Stan vectors named in ``row_variables`` follow the
    survey's sorted rows that are ``estimated``. Of those, the checks of a held-out row need the
    ``conditioning_variables``, and the ``rounded_variables`` may be kept at 16 bits, because no two
    of their rows are tied. ``mode`` is the posterior's, once `find_mode` has found it.
    """

    title: str
    survey: Survey
    design: Design
    notes: Sequence[str] = ()
    cautions: Sequence[str] = ()
    row_variables: Sequence[str] = ("theta",)
    conditioning_variables: Sequence[str] = ()
    rounded_variables: Sequence[str] = ()
    graph: Graph | None = None
    mode: Mode | None = None

    @property
    def estimated(self) -> Mask:
        return np.ones(len(self.survey.direct), dtype=bool)

    @property
    def init_radius(self) -> float:
        """How far from zero Stan starts each unconstrained parameter."""
        return 2.0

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

    def template_structure(self, templates: Templates) -> dict[str, Any]:
        """What a user's template is rendered with."""
        return {"keys": list(self.survey.keys.columns)}

    def plain_data(self) -> PlainData:
        raise InputError(NO_PLAIN_FORM)

    @abstractmethod
    def outputs(self) -> Sequence[Output]: ...

    def parameter_names(self) -> list[Name]:
        """In the order of a fit's, which is how they are matched: saving changes a label's type."""
        return [each.name for each in self.outputs() if each.is_parameter]

    def conditioning_names(self) -> list[Name]:
        """The outputs after the parameters that the checks and predictions also need."""
        return []

    def sampled_outputs(self) -> Sequence[Output]:
        """The outputs that may mix badly. The rest are drawn exactly, given these."""
        return [each for each in self.outputs() if each.is_parameter]

    def diagnosed_rows(self) -> Mask:
        """Among the rows that are estimated, those whose theta counts towards convergence."""
        return np.isnan(self.pinned()[self.estimated])

    def draw_counts(self) -> DrawCounts:
        # The more rows, the less one of them moves the parameters, and the fewer draws it takes.
        return DrawCounts(int(np.clip(400_000 // len(self.survey.direct), 8, 200)))

    def stan_record(self) -> dict[str, Any]:
        """What the record of a fit that Stan ran says of the program."""
        return {}

    def record(self) -> dict[str, Any]:
        """What a fit's record says of it, beyond the model."""
        return {}

    def as_kept(self) -> "tuple[Program, dict[str, Any]]":
        """What a fit keeps of it, and the model's fields that change to match."""
        return self, {"neighbours": self.graph} if self.graph else {}

    def require_densities(self, what: str) -> None:  # noqa: B027
        """Refuse ``what`` if the program keeps too little to give its observations' densities."""

    def kept_held_out(self) -> tuple[Observations, Marginal] | None:
        """Any held-out predictions that were made with the fit, in place of those densities."""
        return None

    def independent_residuals(self, by_measure: Sequence[Floats]) -> Floats | None:
        """All of a draw's standardised errors, unless those of one area are correlated."""
        return np.concatenate(by_measure)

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

    def variables(self) -> list[str]:
        """The variables that an engine must give."""
        return list(dict.fromkeys([*self.row_variables, *(o.variable for o in self.outputs())]))

    def stan_variables(self) -> list[str]:
        """Those that `from_stan` takes from a run; none means all."""
        return self.variables()

    def from_stan(self, variables: Mapping[str, Floats]) -> dict[str, Floats]:
        """From Stan's draws, in their declared shapes, to those that ``outputs`` describe."""
        return flattened(variables)

    def row_names(self, variable: str = "theta") -> list[str]:
        return [f"{variable}[{row}]" for row in self.survey.keys.take(self.estimated).names()]
