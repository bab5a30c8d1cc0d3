"""Run independent pieces of work on threads or on a Dask cluster, with the same results."""

from __future__ import annotations

import sys
import threading
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from contextvars import copy_context
from functools import cache, partial
from numbers import Integral
from queue import Empty, SimpleQueue
from typing import Any, Generic, TypeVar

from qdsl.errors import QdslError, warn
from qdsl.runtime.process import one_blas_thread
from qdsl.runtime.progress import bar
from qdsl.runtime.state import Stopped, changed, checkpoint, current

__all__ = ["checkpoint", "cluster_client", "execution", "lanes", "parallel_map"]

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
        if scheduler is not None and current().stopped is None and not _inside_a_worker():
            client = stack.enter_context(_connect(scheduler))
        shown = None if progress is None else bool(progress)
        with changed(n_jobs=n_jobs, progress=shown, client=client):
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
    items = list(items)
    call = partial(function, shared)
    if len(items) < 2 or current().stopped is not None:
        results = []
        for position, item in enumerate(items):
            checkpoint()
            results.append(call(item))
            if receive:
                receive(position, results[-1])
        return results

    client = cluster_client()
    # One job is limited too: the number of BLAS threads changes the rounding.
    with bar(label, len(items)) as advance, one_blas_thread:
        if client is None:
            return _Queue(call, items, advance).run(lanes(), receive)

        from qdsl.runtime.cluster import remote

        def receive_outcome(position: int, outcome: tuple[Result, list[str]]) -> None:
            if receive:
                receive(position, outcome[0])

        with remote(client, call) as (call_there, capacity):
            queue = _Queue(call_there, items, advance)
            outcomes = queue.run(_limit() or capacity, receive_outcome if receive else None)
    for _, messages in outcomes:
        for message in messages:
            warn(message)
    return [result for result, _ in outcomes]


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


class _Queue(Generic[Item, Result]):
    """Items that several lanes take in turn."""

    def __init__(
        self, call: Callable[[Item], Result], items: Sequence[Item], advance: Callable[[], None]
    ) -> None:
        self._call, self._items, self._advance = call, items, advance
        self._waiting = iter(range(len(items)))
        self._taking = threading.Lock()
        self._stop = threading.Event()
        self._results: dict[int, Result] = {}
        self._errors: dict[int, BaseException] = {}
        self._ended: Callable[[int], object] = lambda position: None

    def run(self, lanes: int, receive: Callable[[int, Result], None] | None) -> list[Result]:
        lanes = min(lanes, len(self._items))
        if receive is None:
            self._work(lanes)
        elif lanes == 1:
            outside = copy_context()  # where spreads are not nested in this one
            self._ended = lambda position: outside.run(receive, position, self._results[position])
            self._work(lanes)
        else:
            self._relay(lanes, receive)
        if self._errors:
            raise self._errors[min(self._errors)]
        return [self._results[index] for index in range(len(self._items))]

    def _work(self, lanes: int) -> None:
        """The calling thread is one of the lanes."""
        with changed(stopped=self._stop.is_set):
            if lanes == 1:
                self._drain()
            else:
                self._drain_together(lanes)

    def _relay(self, lanes: int, receive: Callable[[int, Result], None]) -> None:
        """The calling thread takes no item, so that a slow one cannot hold back the others."""
        ended: SimpleQueue[int] = SimpleQueue()
        self._ended = ended.put
        working = threading.Thread(target=copy_context().run, args=(self._work, lanes), daemon=True)
        try:
            working.start()
            for _ in self._items:
                while (position := _next(ended)) is None:
                    if not working.is_alive() and ended.empty():
                        return
                receive(position, self._results[position])
        finally:
            self._stop.set()
            working.join(_GRACE)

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
                self._ended(index)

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


def _next(positions: SimpleQueue[int]) -> int | None:
    with suppress(Empty):
        return positions.get(timeout=0.1)  # Windows cannot interrupt an endless wait
    return None


@cache
def _usable_cores() -> int:
    from joblib import cpu_count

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
