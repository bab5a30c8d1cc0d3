"""Run independent pieces of work on threads or on a Dask cluster, with the same results."""

from __future__ import annotations

import sys
import threading
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from contextvars import copy_context
from functools import cache, partial
from numbers import Integral
from typing import Any, Generic, TypeVar

from qdsl.errors import QdslError, warn
from qdsl.runtime.process import one_blas_thread
from qdsl.runtime.progress import bar
from qdsl.runtime.state import Stopped, changed, checkpoint, current

__all__ = ["checkpoint", "execution", "spread"]

Shared = TypeVar("Shared")
Item = TypeVar("Item")
Result = TypeVar("Result")

_ALL = -1
_GRACE = 0.5  # seconds that an interrupted spread waits for its threads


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
        if scheduler is not None and current().stopped is None:
            client = stack.enter_context(_connect(scheduler))
        shown = None if progress is None else bool(progress)
        with changed(n_jobs=n_jobs, progress=shown, client=client):
            yield


def spread(
    function: Callable[[Shared, Item], Result], shared: Shared, items: Iterable[Item], label: str
) -> list[Result]:
    """`[function(shared, item) for item in items]`, in parallel.

    `function` must not change `shared`, and must draw any random numbers from a seed in its item.
    For a cluster, all three arguments and the results must pickle. A spread inside another runs
    serially.
    """
    items = list(items)
    state = current()
    call = partial(function, shared)
    if len(items) < 2 or state.stopped is not None:
        results = []
        for item in items:
            checkpoint()
            results.append(call(item))
        return results

    limit = None if state.n_jobs in (None, _ALL) else state.n_jobs
    client = state.client or (_active_client() if limit != 1 else None)
    with bar(label, len(items)) as advance:
        if client is None:
            # One job is limited too: the number of BLAS threads changes the rounding.
            with one_blas_thread:
                return _Queue(call, items, advance).run(limit or _usable_cores())

        from qdsl.runtime.cluster import remote

        with remote(client, call) as (call_there, capacity):
            outcomes = _Queue(call_there, items, advance).run(limit or capacity)
    for _, messages in outcomes:
        for message in messages:
            warn(message)
    return [result for result, _ in outcomes]


class _Queue(Generic[Item, Result]):
    """Items that several lanes take in turn. The calling thread is one of the lanes."""

    def __init__(
        self, call: Callable[[Item], Result], items: Sequence[Item], advance: Callable[[], None]
    ) -> None:
        self._call, self._items, self._advance = call, items, advance
        self._waiting = iter(range(len(items)))
        self._taking = threading.Lock()
        self._stop = threading.Event()
        self._results: dict[int, Result] = {}
        self._errors: dict[int, BaseException] = {}

    def run(self, lanes: int) -> list[Result]:
        lanes = min(lanes, len(self._items))
        with changed(stopped=self._stop.is_set):
            if lanes == 1:
                self._drain()
            else:
                self._drain_together(lanes)
        if self._errors:
            raise self._errors[min(self._errors)]
        return [self._results[index] for index in range(len(self._items))]

    def _drain(self) -> None:
        while not self._stop.is_set():
            with self._taking:
                index = next(self._waiting, None)
            if index is None:
                return
            try:
                self._results[index] = self._call(self._items[index])
            except BaseException as error:
                if isinstance(error, Stopped) and self._stop.is_set():
                    return
                self._errors[index] = error
                self._stop.set()
                if isinstance(error, KeyboardInterrupt):
                    raise
            else:
                self._advance()

    def _drain_holding(self, busy: threading.Lock) -> None:
        with busy:
            self._drain()

    def _drain_together(self, lanes: int) -> None:
        from joblib import Parallel, delayed

        # joblib polls for results every 10 ms, longer than many spreads take. So its threads
        # are awaited through locks, and it is asked for their results only when they are done.
        busy = [threading.Lock() for _ in range(lanes - 1)]
        pool = Parallel(lanes, backend="threading", return_as="generator", pre_dispatch="all")
        threads: Iterable[None] = ()
        try:
            threads = pool(delayed(copy_context().run)(self._drain_holding, lock) for lock in busy)
            self._drain()
            for lock in busy:
                while not lock.acquire(timeout=0.1):  # Windows cannot interrupt an endless wait
                    pass
                lock.release()
        except BaseException:
            self._stop.set()
            closer = threading.Thread(target=list, args=(threads,), daemon=True)
            closer.start()
            closer.join(_GRACE)
            raise
        time.sleep(2e-4)  # lets joblib record the last thread's end
        list(threads)


@cache
def _usable_cores() -> int:
    from joblib import cpu_count

    return cpu_count()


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
