"""What settles a file that is ambiguous."""

from collections.abc import Sequence
from dataclasses import dataclass, fields

from pysae.errors import InputError, require_choice, require_text, require_whole

MAX_ROWS = 5_000_000
_CHOICES = {
    "decimal": (".", ","),
    "parentheses": ("negative", "positive"),
    "percent": ("percentage", "proportion"),
}


@dataclass(frozen=True)
class ReadOptions:
    """See `pysae.read`."""

    sheet: str | None = None
    encoding: str | None = None
    decimal: str | None = None
    header_row: int | None = None
    missing: Sequence[str] = ()
    flags: Sequence[str] = ()
    parentheses: str | None = None
    percent: str | None = None

    def __post_init__(self) -> None:
        for name in ("sheet", "encoding"):
            if getattr(self, name) is not None:
                require_text(name, getattr(self, name))
        for name, valid in _CHOICES.items():
            if getattr(self, name) is not None:
                require_choice(name, getattr(self, name), valid)
        if self.header_row is not None:
            require_whole("header_row", self.header_row, 1, MAX_ROWS)
        for name, example in {"missing": "-99", "flags": "u"}.items():
            if not isinstance(given := getattr(self, name), list | tuple):
                raise InputError(f'{name} must be a list, such as ["{example}"], not {given!r}.')
        for flag in self.flags:
            require_text("A flag", flag)
            if flag.strip()[0] in "0123456789.,":
                raise InputError(f"The flag {flag} could be part of a number. Drop it.")


READ_KEYS = tuple(each.name for each in fields(ReadOptions))
