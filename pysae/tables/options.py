"""What settles a file that is ambiguous."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, fields
from typing import Any, Self, TypeAlias

from pysae.errors import InputError, require_choice, require_text, require_whole
from pysae.tables.censoring import Censored, spelt_out

Missing: TypeAlias = Sequence[Any] | Mapping[str, Any]
MAX_ROWS = 5_000_000
_CHOICES = {
    "decimal": (".", ","),
    "parentheses": ("negative", "positive"),
    "percent": ("percentage", "proportion"),
}


@dataclass(frozen=True)
class ReadOptions:
    """See `pysae.read`. They are ``shared`` if they were given for several tables at once."""

    sheet: str | None = None
    encoding: str | None = None
    decimal: str | None = None
    header_row: int | None = None
    missing: Missing = ()
    flags: Sequence[str] = ()
    parentheses: str | None = None
    percent: str | None = None
    censored: Censored = field(default_factory=dict)
    is_shared: bool = False

    def __post_init__(self) -> None:
        for name in ("sheet", "encoding"):
            if getattr(self, name) is not None:
                require_text(name, getattr(self, name))
        for name, valid in _CHOICES.items():
            if getattr(self, name) is not None:
                require_choice(name, getattr(self, name), valid)
        if self.header_row is not None:
            require_whole("header_row", self.header_row, 1, MAX_ROWS)
        if not isinstance(self.missing, list | tuple | Mapping):
            raise InputError(
                'missing must be a list, such as ["-99"], or a mapping from columns to their '
                f"codes, not {self.missing!r}."
            )
        for by_column in (each for each in as_list(self.missing) if isinstance(each, Mapping)):
            for column in by_column:
                require_text("A column in missing", column)
        if both := [
            text for text in spelt_out(self.censored) if text in map(str, as_list(self.missing))
        ]:
            raise InputError(f"{both[0]} is in both missing and censored. Take it out of one.")
        if not isinstance(self.flags, list | tuple):
            raise InputError(f'flags must be a list, such as ["u"], not {self.flags!r}.')
        for flag in self.flags:
            require_text("A flag", flag)
            if flag.strip()[0] in "0123456789.,":
                raise InputError(f"The flag {flag} could be part of a number. Drop it.")

    @classmethod
    def among(cls, settings: Mapping[str, Any]) -> Self:
        return cls(**{key: settings[key] for key in READ_KEYS if key in settings})


READ_KEYS = tuple(each.name for each in fields(ReadOptions) if each.name != "is_shared")
# What these say of cells holds for every table of a model, unlike a sheet or a row.
CELL_KEYS = tuple(key for key in READ_KEYS if key not in ("sheet", "header_row"))


def as_list(value: Any) -> list[Any]:
    return list(value) if isinstance(value, list | tuple) else [value]


def require_rows(n_rows: int) -> None:
    if n_rows > MAX_ROWS:
        raise InputError(f"The table has more than the limit of {MAX_ROWS:,} rows. Split it.")
