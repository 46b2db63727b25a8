"""Settings that are tables, frozen like the models that hold them."""

from collections.abc import Iterator, Mapping
from dataclasses import fields, is_dataclass
from typing import Any, TypeVar

from pysae.tables.cells import label

Value = TypeVar("Value")


class FrozenMapping(Mapping[str, Value]):
    """Hashable and picklable. Keys are labels, so that 4 and "4" are one key, as in TOML."""

    def __init__(self, items: Mapping[Any, Any]) -> None:
        self._items: dict[str, Value] = {label(key): freeze(each) for key, each in items.items()}

    def __getitem__(self, key: str) -> Value:
        return self._items[key]

    def __iter__(self) -> Iterator[str]:
        return iter(self._items)

    def __len__(self) -> int:
        return len(self._items)

    def __hash__(self) -> int:
        return hash(frozenset(self.items()))

    def __repr__(self) -> str:
        return repr(self._items)


def freeze(value: Any) -> Any:
    if isinstance(value, Mapping):
        return FrozenMapping(value)
    return tuple(map(freeze, value)) if isinstance(value, list | tuple) else value


def thaw(value: Any) -> Any:
    """The same as plain dictionaries, lists and numbers, for JSON."""
    if is_dataclass(value):
        values = {each.name: getattr(value, each.name) for each in fields(value)}
        return {name: thaw(each) for name, each in values.items() if each is not None}
    if isinstance(value, Mapping):
        return {key: thaw(each) for key, each in value.items()}
    if isinstance(value, tuple):
        return [thaw(each) for each in value]
    return value.item() if hasattr(value, "item") else value
