"""What every model description has, and what those with a formula have in common."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, fields, replace
from functools import cached_property
from typing import Any, ClassVar

from pysae.effects.area import STUDENT_T_DF, AreaEffect
from pysae.effects.spatial import SPATIAL_EFFECTS
from pysae.effects.subgroup import SubgroupEffect
from pysae.errors import (
    InputError,
    listing,
    require_choice,
    require_positive_number,
    require_switch,
    require_text,
    require_texts,
)
from pysae.formula.parsing import Formula, parse_formula, parse_regression
from pysae.geography.graph import Graph
from pysae.geography.source import frozen_neighbours
from pysae.likelihoods.families import FAMILIES
from pysae.models.count_options import count_sampling
from pysae.models.specification import Specification
from pysae.priors.frozen import freeze, thaw
from pysae.sampling.base import SamplingModel
from pysae.sampling.normal import NormalSampling
from pysae.tables.roles import names, require_columns, subgroup_columns
from pysae.tables.transforms import TRANSFORMS, Transform
from pysae.tables.uncertainty import CENSUS_BUREAU_MOE_LEVEL, KINDS, Uncertainty

# Results put these columns beside the user's keys.
_RESULT_COLUMNS = frozenset(
    {"direct", "direct_se", "estimate", "sd", "lower", "upper", "cv", "in_sample", "model"}
    | {"change", "percent", "percent_sd", "percent_lower", "percent_upper", "smoothed_variance"}
    | {"rate", "rate_sd", "rate_lower", "rate_upper", "measure", "residual"}
)


@dataclass(frozen=True, kw_only=True)
class Model(ABC):
    """A frozen description, whose fields are public. `specification_of` gives what they mean."""

    _name: ClassVar[str]

    area: str
    priors: str | Mapping[str, str] = "default"
    label: str | None = None
    drop_incomplete: bool | None = None

    def __post_init__(self) -> None:
        for each in fields(self):
            object.__setattr__(self, each.name, freeze(getattr(self, each.name)))
        for role, column in self._key_columns.items():
            require_text(role, column)
            if column in _RESULT_COLUMNS:
                raise InputError(f"The results have their own column {column}. Rename your {role}.")
        require_texts(label=self.label)
        if self.label in (*_RESULT_COLUMNS, *self._key_columns.values()):
            raise InputError(
                f"label cannot be {self.label}, which the results already have. Name another "
                "column."
            )
        if self.drop_incomplete is not None:
            require_switch("drop_incomplete", self.drop_incomplete)
        self._specify()  # So that a mistake fails where it is written.

    @property
    def _key_columns(self) -> dict[str, str]:
        return {"area": self.area}

    @abstractmethod
    def _specify(self) -> Specification: ...

    def __str__(self) -> str:
        found = self._specify()
        equations, priors = (
            [f"  {x}" for x in lines] for lines in (found.equations, found.priors.describe())
        )
        return "\n".join([found.title, *equations, "Priors", *priors])


def specification_of(model: Model) -> Specification:
    found = model._specify()  # noqa: SLF001
    return replace(found, label=model.label, drops_incomplete=bool(model.drop_incomplete))


def settings_of(model: Model) -> dict[str, Any]:
    """The model as a ``[[model]]`` table of a study file."""
    settings = {"model": model._name, **thaw(model)}  # noqa: SLF001
    if isinstance(graph := settings.get("neighbours"), Graph):
        settings["neighbours"] = {"source": graph.source, "sha256": graph.checksum}
    return settings


@dataclass(frozen=True)
class FormulaModel(Model):
    """A model of one column of direct estimates."""

    _is_univariate_mixed: ClassVar[bool] = False

    formula: str
    _: KW_ONLY
    se: str | None = None
    var: str | None = None
    moe: str | None = None
    moe_level: float = CENSUS_BUREAU_MOE_LEVEL
    lower: str | None = None
    upper: str | None = None
    limits_level: float | None = None
    rse: str | None = None
    transform: str = "none"
    out_of: float = 1.0
    size: str | None = None
    gvf: str | None = None
    family: str | None = None
    trials: str | None = None
    exposure: str | None = None
    tails: str | None = None
    neighbours: Any = None
    spatial: str | None = None
    subgroup: str | Sequence[str] | None = None

    def __post_init__(self) -> None:
        for name, choices in {
            "family": FAMILIES,
            "tails": ("normal", "student_t"),
            "spatial": (*SPATIAL_EFFECTS, "none"),
        }.items():
            if getattr(self, name) is not None:
                require_choice(name, getattr(self, name), choices)
        require_texts(trials=self.trials, exposure=self.exposure)
        require_columns("subgroup", self.subgroup)
        given = [name for name in ("neighbours", "subgroup") if getattr(self, name) is not None]
        if not self._is_univariate_mixed and (asked := self._beyond_normal + given):
            raise InputError(
                f"{type(self).__name__} does not support {listing(asked, joint='or')}. Use "
                "FayHerriot or Longitudinal."
            )
        if self.neighbours is not None:
            object.__setattr__(self, "neighbours", frozen_neighbours(self.neighbours))
        elif self.spatial is not None:
            raise InputError(f'spatial="{self.spatial}" needs neighbours. Add those, or drop it.')
        super().__post_init__()

    @property
    def _key_columns(self) -> dict[str, str]:
        return {"area": self.area, **subgroup_columns(self.subgroup)}

    def _subgroup_effects(self, per_row: bool) -> list[SubgroupEffect]:
        columns = tuple(names(self.subgroup))
        return [SubgroupEffect(self.area, columns, per_row)] if columns else []

    @property
    def _is_spatial(self) -> bool:
        return self.neighbours is not None and self.spatial != "none"

    @property
    def _beyond_normal(self) -> list[str]:
        """The options that make the model no Gaussian one, as the user wrote them."""
        given = {name: getattr(self, name) for name in ("family", "tails", "trials", "exposure")}
        return [
            f'{k}="{v}"'
            for k, v in given.items()
            if v is not None and (v != "normal" or k not in ("family", "tails"))
        ]

    def _refuse_beyond_normal(self, **others: object) -> None:
        """``others`` are options, each true if it was given."""
        if (asked := self._beyond_normal) and (given := [name for name in others if others[name]]):
            raise InputError(
                f"{asked[0]} does not work with {listing(given, joint='or')}. Drop one of them."
            )

    def _lasting_effect(self, **options: Any) -> AreaEffect:
        """The area effect that ``spatial`` and ``tails`` ask for."""
        kind = SPATIAL_EFFECTS[self.spatial or "bym2"] if self._is_spatial else AreaEffect
        df = STUDENT_T_DF if self.tails == "student_t" else None
        return kind(self.area, degrees_of_freedom=df, **options)

    @cached_property
    def _formula(self) -> Formula:
        return parse_formula(self.formula)

    def _any_sampling(self) -> SamplingModel:
        if self.family in (None, "normal") and self.trials is None and self.exposure is None:
            return self._sampling()
        sampling = count_sampling(self, self._formula.response)
        size = self.trials or self.exposure
        if twice := [each for each in self._formula.offsets if size in each.columns()]:
            raise InputError(
                f"The model allows for {size} already, so offset({twice[0]}) would count it twice. "
                "Take the offset out."
            )
        self._require_one_role_each(
            [*sampling.columns(), *filter(None, [self.trials, self.exposure])]
        )
        return sampling

    def _sampling(self, other_roles: Sequence[str] = ()) -> NormalSampling:
        require_choice("transform", self.transform, TRANSFORMS)
        require_positive_number("out_of", self.out_of)
        link = Transform(self.transform, self.out_of)
        if not link.is_for_rates and (self.out_of != 1 or self.size is not None):
            raise InputError(
                'size and out_of go with the transforms "logit" and "arcsin", and with '
                'family="binomial".'
            )
        if self.gvf is not None:
            parse_regression("gvf", "The error", self.gvf)
        if (errors := Uncertainty.named_by(self)) is None and self.size is None:
            raise InputError(f"Name the sampling errors with exactly one of {KINDS}.")
        sampling = NormalSampling(self._formula.response, errors, link, self.size, self.gvf)
        self._require_one_role_each([*sampling.columns(), *other_roles])
        return sampling

    def _require_one_role_each(self, columns: Sequence[str]) -> None:
        columns = [*self._key_columns.values(), *columns]
        if repeated := {column for column in columns if columns.count(column) > 1}:
            raise InputError(
                f"{listing(repeated)} is given two roles. The keys, the direct estimates and "
                "their sampling errors each need their own column."
            )
