"""Doubts about the input that do not stop the work. They are warnings, and a fit keeps them."""

import inspect
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from types import FrameType

_gathered: ContextVar[list[str] | None] = ContextVar("cautions", default=None)


def caution(message: str) -> None:
    if (gathered := _gathered.get()) is None:
        warnings.warn(message, stacklevel=_depth_of_caller())
    elif message not in gathered:
        gathered.append(message)


@contextmanager
def gathering() -> Iterator[list[str]]:
    """Yields the cautions raised within, in place of warning of them."""
    gathered: list[str] = []
    token = _gathered.set(gathered)
    try:
        yield gathered
    finally:
        _gathered.reset(token)


@contextmanager
def each_once() -> Iterator[list[str]]:
    """Yields the cautions raised within, and passes them on at its end, even after an error."""
    said: list[str] = []
    try:
        with gathering() as said:
            yield said
    finally:  # A caution may explain an error.
        for text in said:
            caution(text)


def _depth_of_caller() -> int:
    """So that a warning points to the user's line, however deep it arose."""
    frame: FrameType | None = inspect.currentframe()
    depth = 0
    while frame and frame.f_globals.get("__name__", "").startswith(("pysae.", "contextlib")):
        frame, depth = frame.f_back, depth + 1
    return depth
