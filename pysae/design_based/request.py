"""What to estimate and under which design, checked before any record is read."""

from dataclasses import dataclass, fields
from typing import Any

from pysae.design_based.subpopulation import Where, conditions, require_values
from pysae.errors import (
    InputError,
    listing,
    require_choice,
    require_positive_number,
    require_text,
    require_texts,
)
from pysae.tables.roles import Columns, names, require_columns

STATISTICS = ("mean", "total", "ratio", "median", "head-count", "gap", "gini")
REPLICATE_TYPES = ("sdr", "jk1", "jkn", "brr", "fay", "bootstrap")
LONELY_POLICIES = ("adjust", "average", "certainty", "adjust-domain", "average-domain")


@dataclass(frozen=True)
class Request:
    """See `pysae.direct`."""

    value: str | None = None
    weight: str | None = None
    area: Columns = None
    time: str | None = None
    strata: Columns = None
    cluster: Columns = None
    fpc: Columns = None
    replicates: Columns = None
    replicate_type: str | None = None
    statistic: str = "mean"
    denominator: str | None = None
    lonely: str | None = None
    where: Where = None
    category: Any = None
    threshold: float | str | None = None
    replicate_scale: float | None = None
    subgroup: Columns = None

    def __post_init__(self) -> None:
        for name in ("value", "weight"):
            if getattr(self, name) is None:
                raise InputError(f"Name the records' column of {name}s, as {name}.")
        require_texts(
            value=self.value,
            weight=self.weight,
            time=self.time,
            denominator=self.denominator,
        )
        for name in ("area", "strata", "cluster", "fpc", "replicates", "subgroup"):
            require_columns(name, getattr(self, name), may_repeat=name == "fpc")
        require_choice("statistic", self.statistic, STATISTICS)
        if (self.statistic == "ratio") != (self.denominator is not None):
            raise InputError('denominator goes with the statistic "ratio". Give both, or neither.')
        self._require_measure()
        conditions(self.where)
        if self.time in names(self.area):
            raise InputError(f"area and time are both {self.time}. Name two columns, or drop one.")
        if twice := {*names(self.subgroup)} & {*names(self.area), self.time}:
            raise InputError(
                f"{listing(twice)} is a subgroup, and the area or time too. Choose one."
            )
        if self.lonely is not None:
            require_choice("lonely", self.lonely, LONELY_POLICIES)
        if self.replicates is None:
            self._require_stages()
        else:
            self._require_replication()

    def _require_measure(self) -> None:
        if (self.statistic in ("head-count", "gap")) != (self.threshold is not None):
            raise InputError(
                'threshold goes with the statistics "head-count" and "gap". Give both, or neither.'
            )
        if isinstance(self.threshold, str):
            require_text("threshold", self.threshold)
        elif self.threshold is not None:
            require_positive_number("threshold", self.threshold)
        if self.category is None:
            return
        require_values("category", self.category)
        if self.statistic not in ("mean", "total", "ratio"):
            raise InputError(
                f'A category has no {self.statistic}. Its share is the statistic "mean", and its '
                'count is "total".'
            )

    def _require_stages(self) -> None:
        for name in ("replicate_type", "replicate_scale"):
            if getattr(self, name) is not None:
                raise InputError(f"{name} goes with replicates. Name them, or drop it.")
        n_stages = len(names(self.cluster)) or 1
        if len(names(self.fpc)) not in (0, n_stages):
            raise InputError(
                f"fpc needs one column for each stage in cluster, so {n_stages}, not "
                f"{len(names(self.fpc))}. For one stage, name only the PSUs as cluster."
            )

    def _require_replication(self) -> None:
        if self.replicate_type is None and self.replicate_scale is None:
            raise InputError(
                f"Give replicate_type with replicates: {listing(REPLICATE_TYPES, 6, 'or')}. The "
                "ACS and the CPS use sdr. Or give the survey's published replicate_scale."
            )
        if self.replicate_type is not None:
            require_choice("replicate_type", self.replicate_type, REPLICATE_TYPES)
        if self.replicate_scale is not None:
            require_positive_number("replicate_scale", self.replicate_scale)
            if self.replicate_type == "jkn":
                raise InputError(
                    "jkn has a scale for each stratum, so takes no replicate_scale. Drop one."
                )
        used = {"jk1": ["fpc"], "jkn": ["strata", "fpc"]}.get(str(self.replicate_type), [])
        given = [n for n in ("strata", "cluster", "fpc", "lonely") if getattr(self, n) is not None]
        if unused := [name for name in given if name not in used]:
            kind = f" of type {self.replicate_type}" * bool(self.replicate_type)
            raise InputError(
                f"Replicates{kind} make no use of {listing(unused)}. Give one or the other."
            )
        if self.replicate_type == "jkn" and self.strata is None:
            raise InputError("jkn scales each replicate by its stratum's size. Name the strata.")
        if len(names(self.fpc)) > 1:
            raise InputError("A jackknife has one stage. Name one column as fpc.")

    @property
    def key_columns(self) -> list[str]:
        return [*names(self.area), *names(self.subgroup), *names(self.time)]

    @property
    def measured(self) -> list[str]:
        """The columns of numbers that an estimate needs."""
        line = self.threshold if isinstance(self.threshold, str) else None
        return [
            *names(self.value) * (self.category is None),
            *names(self.denominator),
            *names(line),
        ]


KEYS = tuple(each.name for each in fields(Request))
