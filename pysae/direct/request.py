"""What to estimate and under which design, checked before any record is read."""

from collections.abc import Sequence
from dataclasses import dataclass, fields

from pysae.errors import InputError, listing, require_choice, require_text, require_texts

STATISTICS = ("mean", "total", "ratio", "median")
REPLICATE_TYPES = ("sdr", "jk1", "jkn", "brr", "fay", "bootstrap")
LONELY_POLICIES = ("adjust", "average", "certainty", "adjust-domain", "average-domain")
Columns = str | Sequence[str] | None


@dataclass(frozen=True)
class Request:
    """See `pysae.direct`."""

    value: str | None = None
    weight: str | None = None
    area: str | None = None
    time: str | None = None
    strata: Columns = None
    cluster: Columns = None
    fpc: Columns = None
    replicates: Columns = None
    replicate_type: str | None = None
    statistic: str = "mean"
    denominator: str | None = None
    lonely: str | None = None

    def __post_init__(self) -> None:
        for name in ("value", "weight"):
            if getattr(self, name) is None:
                raise InputError(f"Name the records' column of {name}s, as {name}.")
        require_texts(
            value=self.value,
            weight=self.weight,
            area=self.area,
            time=self.time,
            denominator=self.denominator,
        )
        for name in ("strata", "cluster", "fpc", "replicates"):
            _require_columns(name, getattr(self, name))
        require_choice("statistic", self.statistic, STATISTICS)
        if (self.statistic == "ratio") != (self.denominator is not None):
            raise InputError('denominator goes with the statistic "ratio". Give both, or neither.')
        if self.time is not None and self.time == self.area:
            raise InputError(f"area and time are both {self.area}. Name two columns, or drop one.")
        if self.lonely is not None:
            require_choice("lonely", self.lonely, LONELY_POLICIES)
        if self.replicates is None:
            self._require_stages()
        else:
            self._require_replication()

    def _require_stages(self) -> None:
        if self.replicate_type is not None:
            raise InputError("replicate_type goes with replicates. Name them, or drop it.")
        n_stages = len(names(self.cluster)) or 1
        if len(names(self.fpc)) not in (0, n_stages):
            raise InputError(
                f"fpc needs one column for each stage in cluster, so {n_stages}, not "
                f"{len(names(self.fpc))}. For one stage, name only the PSUs as cluster."
            )

    def _require_replication(self) -> None:
        if self.replicate_type is None:
            raise InputError(
                f"Give replicate_type with replicates: {listing(REPLICATE_TYPES, 6, 'or')}. The "
                "ACS and the CPS use sdr."
            )
        require_choice("replicate_type", self.replicate_type, REPLICATE_TYPES)
        used = {"jk1": ["fpc"], "jkn": ["strata", "fpc"]}.get(self.replicate_type, [])
        given = [n for n in ("strata", "cluster", "fpc", "lonely") if getattr(self, n) is not None]
        if unused := [name for name in given if name not in used]:
            raise InputError(
                f"Replicates of type {self.replicate_type} make no use of {listing(unused)}. Give "
                "one or the other."
            )
        if self.replicate_type == "jkn" and self.strata is None:
            raise InputError("jkn scales each replicate by its stratum's size. Name the strata.")
        if len(names(self.fpc)) > 1:
            raise InputError("A jackknife has one stage. Name one column as fpc.")

    @property
    def keys(self) -> dict[str, str]:
        named = {"area": self.area, "time": self.time}
        return {role: column for role, column in named.items() if column is not None}

    @property
    def measured(self) -> list[str]:
        return [*names(self.value), *names(self.denominator)]


KEYS = tuple(each.name for each in fields(Request))


def names(columns: Columns) -> list[str]:
    return [columns] if isinstance(columns, str) else list(columns or ())


def _require_columns(name: str, columns: object) -> None:
    if columns is None:
        return
    if not isinstance(columns, str | list | tuple) or not columns:
        raise InputError(
            f"{name} must be a column's name or a list of names, not a {type(columns).__name__}"
            f"{' with nothing in it' * isinstance(columns, str | list | tuple)}."
        )
    for each in names(columns):
        require_text(f"A column in {name}", each)
    if name != "fpc" and len(set(names(columns))) < len(names(columns)):
        raise InputError(f"{name} names a column twice. Name each once.")
