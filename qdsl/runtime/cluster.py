"""Calls made on the workers of a Dask cluster.

The function and its data travel as a worker plugin. The scheduler hands a plugin to each worker
exactly once, late and restarted workers included, whereas scattered data dies with its holders.
"""

from __future__ import annotations

import pickle
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import CancelledError
from contextlib import contextmanager, suppress
from typing import Any
from uuid import uuid4

import cloudpickle
from distributed import Client, KilledWorker, WorkerPlugin, as_completed, get_worker
from distributed.comm import CommClosedError

from qdsl.errors import QdslError
from qdsl.runtime.messages import Outcome, with_warnings
from qdsl.runtime.process import one_blas_thread
from qdsl.runtime.state import Stopped, changed, checkpoint

CONNECT_SECONDS = 10
WORKER_SECONDS = 60
_DEMAND = 64  # calls on their way, by which an adaptive cluster sees that it should grow


def connect(address: str) -> Client:
    """A client of the scheduler at `address`, which the caller closes."""
    hint = "give the address that `dask scheduler` prints, such as tcp://127.0.0.1:8786"
    if not isinstance(address, str) or not address.strip():
        raise QdslError(f"`scheduler` cannot be {address!r}", hint=hint)
    try:
        return Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise QdslError(f"cannot reach a Dask scheduler at {address}", hint=hint) from error


@contextmanager
def remote(
    client: Any, call: Callable[[Any], Any]
) -> Iterator[tuple[Callable[[Any], Outcome], int]]:
    """Yield a stand-in for `call` that runs on the cluster, and how many calls keep it busy."""
    name = f"qdsl-{uuid4().hex}"

    def call_there(item: Any) -> Outcome:
        key = f"qdsl-{uuid4().hex}"
        # As bytes, because Dask reads meaning into the lists, tuples and names among arguments.
        future = client.submit(_run, name, key.encode(), cloudpickle.dumps(item), key=key)
        return _wait(future)

    try:
        with _watching(client):
            capacity = 2 * sum(client.nthreads().values())  # one call running and one on its way
            _deliver(client, _Parcel(cloudpickle.dumps(call)), name)
            yield call_there, max(capacity, _DEMAND if _adapts(client) else 2)
    finally:
        if client.status == "running":
            with suppress(OSError, ValueError):  # must not hide the error that led here
                client.unregister_worker_plugin(name)


def computed(client: Any, tasks: Sequence[Any], advance: Callable[[], None]) -> list[Any]:
    """The results of Dask tasks. The workers let go of each as soon as it has arrived."""
    with _watching(client):
        futures = client.compute(list(tasks))
        position, results = {future.key: i for i, future in enumerate(futures)}, {}
        try:
            for future in as_completed(futures, loop=client.loop):
                results[position[future.key]] = _wait(future)
                advance()
        finally:
            for future in futures:
                future.release()
    return [results[i] for i in range(len(tasks))]


@contextmanager
def _watching(client: Any) -> Iterator[None]:
    """Wait for a worker, and explain the loss of the scheduler."""
    address = client.scheduler.address
    try:
        _await_a_worker(client)
        yield
    except Exception as error:
        if client.status == "running" and not isinstance(error, CancelledError | CommClosedError):
            raise
        raise QdslError(
            f"lost the Dask cluster at {address} before the work was finished",
            hint="check that the scheduler is still running",
        ) from error


def _await_a_worker(client: Any) -> None:
    """An adaptive cluster starts a worker only for a task, and a batch queue may take hours."""
    if client.nthreads():
        return
    demand = client.submit(abs, 0, pure=False)
    try:
        client.wait_for_workers(1, timeout=None if _adapts(client) else WORKER_SECONDS)
    except TimeoutError as error:
        raise QdslError(
            f"the Dask cluster at {client.scheduler.address} has no workers",
            hint=f"start one with: dask worker {client.scheduler.address}",
        ) from error
    finally:
        demand.release()


def _adapts(client: Any) -> bool:
    return getattr(client.cluster, "_adaptive", None) is not None


def _deliver(client: Any, parcel: _Parcel, name: str) -> None:
    try:
        client.register_plugin(parcel, name=name)
    except OSError:  # a worker died during the delivery, and the scheduler has since dropped it
        client.register_plugin(parcel, name=name)


def _wait(future: Any) -> Outcome:
    done = threading.Event()
    future.add_done_callback(lambda _: done.set())
    try:
        while not (done.wait(0.1) or future.done()):
            checkpoint()
        return future.result()
    except KilledWorker as error:
        raise QdslError(
            "every Dask worker that tried one piece of this work died",
            hint="this is usually a lack of memory: raise `--memory-limit` or lower `--nthreads`",
        ) from error
    finally:
        future.release()


class _Parcel(WorkerPlugin):
    """A pickled function with its data, unpacked by the first task that needs it."""

    def __init__(self, packed: bytes) -> None:
        self._packed = packed

    def setup(self, worker: Any) -> None:
        self._lock = threading.Lock()

    def unpacked(self) -> Callable[[Any], Any]:
        with self._lock:
            if self._packed:
                self._call, self._packed = pickle.loads(self._packed), b""
            return self._call


def _run(name: str, key: bytes, item: bytes) -> Outcome:
    """What a worker does for one item."""
    worker: Any = get_worker()
    call = worker.plugins[name].unpacked()
    task = worker.state.tasks[key.decode()]
    try:
        with one_blas_thread, changed(progress=False, stopped=lambda: task.state == "cancelled"):
            return with_warnings(call, pickle.loads(item))
    except Stopped:
        raise CancelledError from None
