"""Running many fits on any ``concurrent.futures`` executor."""

from collections.abc import Callable, Hashable, Iterator, Mapping
from concurrent.futures import Executor, Future, as_completed
from contextlib import contextmanager
from typing import Any, TypeVar

import loky

from pysae.engines.progress import task_bar
from pysae.errors import InputError

Key = TypeVar("Key", bound=Hashable)
Result = TypeVar("Result")


def run_all(
    function: Callable[..., Result],
    tasks: Mapping[Key, tuple[Any, ...]],
    executor: Executor | None,
    title: str,
    progress: bool | None,
) -> Iterator[tuple[Key, Result | Exception]]:
    """Each task's result as it comes, or what it raised. By default on local processes."""
    if executor is not None and not isinstance(executor, Executor):
        raise InputError(
            "executor must be a concurrent.futures executor, such as Dask's client.get_executor()."
        )
    # loky's processes, unlike the standard library's, need no __main__ guard in the user's script.
    pool = executor or loky.ProcessPoolExecutor(env={"OPENBLAS_NUM_THREADS": "1"})
    futures: dict[Future[Result], Key] = {}
    try:
        futures = {pool.submit(function, *arguments): key for key, arguments in tasks.items()}
        with task_bar(title, len(futures), progress) as advance:
            for future in as_completed(futures):
                error = future.exception()
                if error is not None and not isinstance(error, Exception):
                    raise error
                yield futures[future], future.result() if error is None else error
                advance()
    finally:
        if executor is None:
            pool.shutdown(kill_workers=True)  # type: ignore[call-arg]
        else:
            for future in futures:
                future.cancel()


@contextmanager
def dask_executor(address: str | None) -> Iterator[Executor | None]:
    """The cluster whose scheduler is at this address; without one, None."""
    if address is None:
        yield None
        return
    try:
        from distributed import Client
    except ImportError as error:
        raise InputError("A scheduler needs Dask. Run `pip install distributed`.") from error
    try:
        client = Client(address, timeout=10, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"No Dask scheduler answers at {address}. Check the address.") from error
    with client:
        yield client.get_executor(pure=False)
