"""What holds for every command: no flag is overridden in silence, and a signal leaves no debris."""

import signal
import threading
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from types import FrameType
from typing import Any

from typer.core import TyperCommand

from pysae.errors import InputError


class Command(TyperCommand):
    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        given: Any = self.make_parser(ctx).parse_args(list(args))[2]
        for option, n in Counter(given).items():
            if n > 1 and not (option.multiple or getattr(option, "is_flag", False)):
                raise InputError(f"{option.opts[0]} takes one value, but is given {n} times.")
        return super().parse_args(ctx, args)


@contextmanager
def stopping_cleanly() -> Iterator[None]:
    """SIGTERM, as from a scheduler, unwinds as Ctrl-C does. The exit status is still its own."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    received = []

    def stop(number: int, frame: FrameType | None) -> None:
        received.append(number)
        signal.signal(number, signal.SIG_IGN)  # Another must not cut the clearing up short.
        # While Stan samples it has a handler of its own, and would swallow an exception.
        on_ctrl_c = signal.getsignal(signal.SIGINT)
        (on_ctrl_c if callable(on_ctrl_c) else signal.default_int_handler)(signal.SIGINT, frame)

    before = signal.signal(signal.SIGTERM, stop)
    try:
        yield
    finally:
        signal.signal(signal.SIGTERM, before)
        if received:
            raise SystemExit(128 + received[0])
