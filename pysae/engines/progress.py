"""A progress bar for a run, on standard error."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext
from functools import partial

from rich import progress as bars
from rich.console import Console
from rich.markup import escape

from pysae.engines.interface import SamplerSettings

_SHORT_TABLE = 2000


class ProgressBar:
    def __init__(
        self, display: bars.Progress, title: str, sampler: SamplerSettings, silent: bool
    ) -> None:
        self._is_silent = silent
        self.is_shown = not display.disable
        self._display = display
        self._done = [0] * sampler.chains
        total = sampler.chains * (sampler.warmup + sampler.draws)
        self._task = display.add_task(escape(title), total=total)

    def say(self, message: str) -> None:
        if not self._is_silent:
            self._display.console.print(message, markup=False, highlight=False, soft_wrap=True)

    def advance(self, chain: int, iteration: int) -> None:
        self._done[chain] = iteration
        self._display.update(self._task, completed=sum(self._done))


@contextmanager
def _display(show: bool | None) -> Iterator[bars.Progress]:
    """With ``show`` left as None, a bar appears where a person is watching."""
    console = Console(stderr=True)
    if show is None:
        show = console.is_terminal or console.is_jupyter
    columns = bars.Progress.get_default_columns()
    display = bars.Progress(
        *columns, console=console, transient=console.is_terminal, disable=not show
    )
    with display if show else nullcontext():
        yield display


@contextmanager
def progress_bar(title: str, sampler: SamplerSettings, show: bool | None) -> Iterator[ProgressBar]:
    with _display(show) as display:
        yield ProgressBar(display, title, sampler, silent=show is False)


@contextmanager
def task_bar(title: str, n_tasks: int, show: bool | None) -> Iterator[Callable[[], None]]:
    """Yields what to call as each task ends."""
    with _display(show) as display:
        yield partial(display.advance, display.add_task(title, total=n_tasks))


@contextmanager
def waiting(title: str, show: bool | None) -> Iterator[None]:
    """For work whose length is not known."""
    with _display(show) as display:
        display.add_task(escape(title), total=None)
        yield


def for_rows(n_rows: int, show: bool | None) -> bool | None:
    """Work on a short table is over before a bar could be read."""
    return show if n_rows > _SHORT_TABLE else False
