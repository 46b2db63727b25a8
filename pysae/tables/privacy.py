"""Keeping the cells of a file of persons' records out of messages."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

# The mean and the standard error of two records give away both.
FEWEST_HIDDEN = 3
_is_confidential: ContextVar[bool] = ContextVar("confidential", default=False)


@contextmanager
def confidential() -> Iterator[None]:
    token = _is_confidential.set(True)
    try:
        yield
    finally:
        _is_confidential.reset(token)


def shown(text: str) -> str:
    """Text from a file, as a message may give it. Even a heading may be a record's cell."""
    return "[not shown]" if _is_confidential.get() else text


def disclosure(where: str) -> str:
    return (
        f"direct rests on one or two records for {where}, so with its error it can disclose their "
        "values. Take care in sharing it, and any fit or report made from it."
    )
