"""The roles of key columns, in their order: the area, any subgroups, the time, the outcome."""

from collections.abc import Iterable, Mapping, Sequence
from typing import TypeAlias

from pysae.errors import InputError, require_text

Columns: TypeAlias = str | Sequence[str] | None
_ORDER = ("area", "subgroup", "time", "outcome")


def names(columns: Columns) -> list[str]:
    return [columns] if isinstance(columns, str) else list(columns or ())


def require_columns(name: str, columns: object, may_repeat: bool = False) -> None:
    """``name`` is an argument that takes a column, or a list of them."""
    if columns is None:
        return
    if not isinstance(columns, str | list | tuple) or not columns:
        raise InputError(
            f"{name} must be a column's name or a list of names, not a {type(columns).__name__}"
            f"{' with nothing in it' * isinstance(columns, str | list | tuple)}."
        )
    for each in names(columns):
        require_text(f"A column in {name}", each)
    if not may_repeat and len(set(names(columns))) < len(names(columns)):
        raise InputError(f"{name} names a column twice. Name each once.")


def subgroup_columns(columns: Columns) -> dict[str, str]:
    """By role: ``subgroup``, ``subgroup_2`` and so on."""
    return {"subgroup" + f"_{k}" * (k > 1): each for k, each in enumerate(names(columns), 1)}


def subgroup_roles(roles: Iterable[str]) -> list[str]:
    return [each for each in roles if each.startswith("subgroup")]


def in_order(columns: Mapping[str, str]) -> dict[str, str]:
    def place(role: str) -> tuple[int, int]:
        kind, _, number = role.partition("_")
        return _ORDER.index(kind), int(number or 1)

    return {role: columns[role] for role in sorted(columns, key=place)}
