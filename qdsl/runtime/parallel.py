"""Run independent pieces of work on threads or on a Dask cluster, with the same results."""

from __future__ import annotations

import sys
import threading
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor, wait
from contextlib import ExitStack, contextmanager, suppress
from contextvars import copy_context
from functools import cache, partial
from numbers import Integral
from queue import Empty, SimpleQueue
from typing import Any, TypeVar

from qdsl.errors import QdslError, warn
from qdsl.runtime.counts import takes_whole_floats
from qdsl.runtime.floating_point import own_floating_point
from qdsl.runtime.process import one_blas_thread
from qdsl.runtime.progress import bar
from qdsl.runtime.state import changed, checkpoint, current

__all__ = ["checkpoint", "cluster_client", "execution", "lanes", "parallel_map"]

Shared = TypeVar("Shared")
Item = TypeVar("Item")
Result = TypeVar("Result")

_ALL = -1
_GRACE = 0.5  # seconds that an interrupted spread waits for its threads


@takes_whole_floats
@contextmanager
def execution(
    n_jobs: int | None = None, progress: bool | None = None, scheduler: str | None = None
) -> Iterator[None]:
    """Set how the work inside runs. None inherits from an enclosing `execution`."""
    if n_jobs is not None and (
        isinstance(n_jobs, bool)
        or not isinstance(n_jobs, Integral)
        or (n_jobs < 1 and n_jobs != _ALL)
    ):
        raise QdslError(
            f"`n_jobs` cannot be {n_jobs!r}",
            hint="give a whole number of jobs, 1 or more, or -1 for all cores",
        )
    if progress not in (None, True, False):
        raise QdslError(f"`progress` cannot be {progress!r}", hint="give True, False or None")
    with ExitStack() as stack:
        client = None
        if scheduler is not None and current().stopped is None and not _inside_a_worker():
            client = stack.enter_context(_connect(scheduler))
        shown = None if progress is None else bool(progress)
        with changed(n_jobs=n_jobs, progress=shown, client=client), own_floating_point():
            yield


def parallel_map(
    function: Callable[[Shared, Item], Result],
    shared: Shared,
    items: Iterable[Item],
    label: str,
    receive: Callable[[int, Result], None] | None = None,
) -> list[Result]:
    """`[function(shared, item) for item in items]`, in parallel.

    `function` must not change `shared`, and must draw any random numbers from a seed in its item.
    For a cluster, all three arguments and the results must pickle. A spread inside another runs
    serially. `receive(position, result)` is called in the caller's thread as each item ends.
    """
    items, call = list(items), partial(function, shared)
    results: dict[int, Result] = {}

    def keep(position: int, result: Result) -> None:
        results[position] = result
        if receive:
            receive(position, result)

    if len(items) < 2 or current().stopped is not None:
        for position, item in enumerate(items):
            checkpoint()
            keep(position, call(item))
    elif (client := cluster_client()) is None:
        _on_threads(call, items, lanes(), label, keep)
    else:
        from qdsl.runtime.cluster import remote

        messages: dict[int, list[str]] = {}

        def keep_outcome(position: int, outcome: tuple[Result, list[str]]) -> None:
            messages[position] = outcome[1]
            keep(position, outcome[0])

        with remote(client, call) as (call_there, capacity):
            _on_threads(call_there, items, _limit() or capacity, label, keep_outcome)
        for position in sorted(messages):
            for message in messages[position]:
                warn(message)
    return [results[position] for position in range(len(items))]


def _on_threads(
    call: Callable[[Item], Result],
    items: Sequence[Item],
    threads: int,
    label: str,
    keep: Callable[[int, Result], None],
) -> None:
    """The first error stops the other items at their next checkpoint."""
    stop = threading.Event()

    def work(item: Item) -> Result:
        # One job is limited too: the number of BLAS threads changes the rounding.
        with changed(stopped=stop.is_set), one_blas_thread:
            checkpoint()
            return call(item)

    with bar(label, len(items)) as advance, one_blas_thread:
        if threads == 1:
            for position, item in enumerate(items):
                keep(position, work(item))
                advance()
            return
        pool, ended = ThreadPoolExecutor(threads, "qdsl"), SimpleQueue[Future[Result]]()
        positions: dict[Future[Result], int] = {}
        try:
            for position, item in enumerate(items):
                future = pool.submit(copy_context().run, work, item)
                positions[future] = position
                future.add_done_callback(ended.put)
            for _ in items:
                future = _next(ended)
                keep(positions[future], future.result())
                advance()
        finally:
            stop.set()
            pool.shutdown(wait=False, cancel_futures=True)
            wait([future for future in positions if future.running()], _GRACE)


def _next(ended: SimpleQueue[Future[Result]]) -> Future[Result]:
    while True:
        with suppress(Empty):
            return ended.get(timeout=0.1)  # Windows cannot interrupt an endless wait


def lanes() -> int:
    """How many threads of this process may work at once."""
    if current().stopped is not None:
        return 1
    return _limit() or (1 if _inside_a_worker() else _usable_cores())


def cluster_client() -> Any:
    """The Dask client that work goes to, or None if it stays in this process."""
    state = current()
    if state.stopped is not None or _inside_a_worker():
        return None
    return state.client or (_active_client() if state.n_jobs != 1 else None)


def _limit() -> int | None:
    n_jobs = current().n_jobs
    return None if n_jobs == _ALL else n_jobs


@cache
def _usable_cores() -> int:
    from joblib import cpu_count  # it heeds a container's quota, which `os` does not

    return cpu_count()


def _inside_a_worker() -> bool:
    """A task that waited for others on its own cluster could hold every thread that they need."""
    distributed = sys.modules.get("distributed")
    if distributed is None or threading.current_thread() is threading.main_thread():
        return False
    # Not `get_worker()`, which knows nothing of the threads that a task starts.
    return any(worker.status.name != "closed" for worker in list(distributed.Worker._instances))


def _active_client() -> Any:
    """The user's Dask client. There can be none unless they have imported dask."""
    if "distributed" not in sys.modules:
        return None
    try:
        client = sys.modules["distributed"].default_client()
    except ValueError:
        return None
    return client if client.status == "running" and not client.asynchronous else None


def _connect(scheduler: str) -> Any:
    try:
        from qdsl.runtime.cluster import connect
    except ImportError as error:
        raise QdslError(
            "running on a cluster needs Dask, which is not installed",
            hint='install it with: pip install "dask[distributed]"',
        ) from error
    return connect(scheduler)
