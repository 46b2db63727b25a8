"""The option ``missing``: codes for no value, in every column or in a named one."""

import re
from collections.abc import Collection, Iterator, Mapping
from typing import Any
from unicodedata import normalize

from pysae.cautions import caution
from pysae.errors import InputError, suggestion
from pysae.tables.cells import composed, folded, label
from pysae.tables.options import ReadOptions, as_list

_BY_COLUMN = re.compile(r"([^=<>!]*\w[^=<>!]*?)\s*=\s*(.+)")
_SEVERAL = re.compile(r"-?[\d.]+(, ?-?[\d.]+)+")
_THOUSANDS = re.compile(r"-?(\d{1,2}|(\d{3})(?=,\2|,000))(,\d{3})+")


def _by_column(item: Any) -> Iterator[tuple[str, str]]:
    if isinstance(item, Mapping):
        for column, codes in item.items():
            yield from ((column, label(code)) for code in as_list(codes))
    elif isinstance(item, str) and (named := _BY_COLUMN.fullmatch(item.strip())):
        parts = named[2].split(",") if _SEVERAL.fullmatch(named[2]) else []
        # 998,999 is two codes, unlike 9,999 or 999,999.
        is_one_number = _THOUSANDS.fullmatch(named[2])
        yield from ((named[1], c.strip()) for c in [named[2], *parts * (not is_one_number)])


def own_codes(column: str, options: ReadOptions) -> set[str]:
    entries = (each for item in as_list(options.missing) for each in _by_column(item))
    return {code for name, code in entries if folded(name) == folded(column)}


def codes_in(column: str, options: ReadOptions) -> set[str]:
    """In both of Unicode's forms. A text such as ``days=77`` also stands for itself."""
    bare = {label(item) for item in as_list(options.missing) if not isinstance(item, Mapping)}
    given = bare | own_codes(column, options)
    return given | {form for code in given for form in (composed(code), normalize("NFD", code))}


def bare_code_remedy(options: ReadOptions, column: str) -> str:
    """A sentence for when some other column is blank, if a code for all columns may be why."""
    bare = [label(item) for item in as_list(options.missing) if item and not any(_by_column(item))]
    return "".join(
        f" A code in missing blanks every column, unless it is written as in {column}={code}."
        for code in bare[:1]
    )


def require_columns(options: ReadOptions, columns: Collection[str], source: str) -> None:
    """Options that several tables share are checked once, against all their columns."""
    known = set(map(folded, columns))
    for item in () if options.is_shared else as_list(options.missing):
        for column in {c for c, _ in _by_column(item) if folded(c) not in known}:
            lack = f"missing names {column}, which is no column of {source}."
            if isinstance(item, Mapping):
                raise InputError(f"{lack}{suggestion(column, columns)} Correct it.")
            caution(f"{lack}{suggestion(column, columns)} So {item!r} is taken as a whole text.")
