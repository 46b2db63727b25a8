"""What pysae raises, and the wording that its messages share."""

from collections.abc import Collection, Hashable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from difflib import get_close_matches
from math import inf
from numbers import Integral, Real
from os import PathLike
from pathlib import Path


class InputError(ValueError):
    """The data, the model or a setting is wrong. The message names the cause and the remedy."""


class ReadingError(InputError):
    """An input error whose remedy is one of the options for reading a table."""

    def __init__(self, message: str) -> None:
        super().__init__(message)
        self.add_note("In Python, give the option to pysae.read, and pass its result as the table.")


class EngineError(RuntimeError):
    """An engine failed to build or run a valid model."""


class ConvergenceWarning(UserWarning):
    """A fit has not converged, so its numbers must not be relied on."""


@contextmanager
def naming(part: str | None) -> Iterator[None]:
    """Say which part of the input an error is about."""
    try:
        yield
    except InputError as error:
        if part is None:
            raise
        raise type(error)(f"{part}: {error}") from error


def counted(n: int, noun: str) -> str:
    return f"{n:,} {noun}{'' if n == 1 else 's'}"


def listing(items: Iterable[object], most: int = 5, joint: str = "and") -> str:
    """``a, b and c``, cut to the first few and a count of the rest."""
    words = [str(item) for item in items]
    if len(words) > most:
        words = [*words[:most], f"{len(words) - most} more"]
    return f"{', '.join(words[:-1])} {joint} {words[-1]}" if len(words) > 1 else "".join(words)


def suggestion(wrong: object, valid: Iterable[str]) -> str:
    """`` Did you mean ...?`` where a valid name is close, else nothing."""
    by_folded = {name.casefold(): name for name in valid}
    close = get_close_matches(str(wrong).casefold(), by_folded, n=1, cutoff=0.75)
    return f" Did you mean {by_folded[close[0]]}?" if close else ""


def require_choice(name: str, value: object, valid: Collection[str]) -> None:
    if not isinstance(value, str) or value not in valid:
        choices = listing(valid, most=len(valid), joint="or")
        raise InputError(f"{name} must be {choices}, not {value!r}.{suggestion(value, valid)}")


def require_known(what: str, given: Iterable[str], valid: Collection[str]) -> None:
    if unknown := [name for name in given if not isinstance(name, Hashable) or name not in valid]:
        raise InputError(
            f"Unknown {what}: {listing(unknown)}.{suggestion(unknown[0], valid)} "
            f"The valid ones are {listing(valid, most=50)}."
        )


def require_whole(name: str, value: object, low: int, high: int) -> None:
    if isinstance(value, bool) or not isinstance(value, Integral) or not low <= int(value) <= high:
        raise InputError(f"{name} must be a whole number from {low} to {high}, not {value!r}.")


def require_level(name: str, value: object) -> None:
    if not isinstance(value, Real) or not 0 < float(value) < 1:
        raise InputError(f"{name} must lie between 0 and 1, such as 0.95, not {value!r}.")


def require_positive_number(name: str, value: object) -> None:
    if isinstance(value, bool) or not isinstance(value, Real) or not 0 < float(value) < inf:
        raise InputError(f"{name} must be a positive number, not {value!r}.")


def require_instance(function: str, value: object, kind: type) -> None:
    if not isinstance(value, kind):
        raise InputError(f"{function} takes a {kind.__name__} first, not a {type(value).__name__}.")


def require_table(name: str, value: object) -> None:
    if not isinstance(value, Mapping):
        raise InputError(f"{name} must be a mapping (a table, in a study file), not {value!r}.")


def require_text(name: str, value: object) -> None:
    if not isinstance(value, str) or not value.strip():
        raise InputError(f"{name} must be text, not {value!r}.")


def require_switch(name: str, value: object) -> None:
    if not isinstance(value, bool):
        raise InputError(f"{name} must be true or false, not {value!r}.")


def require_path(name: str, value: object) -> Path:
    if not isinstance(value, str | PathLike):
        raise InputError(f"{name} must be a file's path, not a {type(value).__name__}.")
    return Path(value)


def require_list(name: str, value: object) -> None:
    if not isinstance(value, Collection) or isinstance(value, str | bytes) or not len(value):
        raise InputError(f"{name} must be a list with something in it, not {value!r}.")


def require_texts(**optional: object) -> None:
    for name, value in optional.items():
        if value is not None:
            require_text(name, value)
