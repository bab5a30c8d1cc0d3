"""One pass over the partitions of a table. Dask schedules it, on threads or on a cluster."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

from qdsl.errors import QdslError
from qdsl.runtime.parallel import cluster_client, lanes
from qdsl.runtime.progress import bar


def run_pass(tasks: Sequence[Any], name: Callable[[int], str], label: str) -> list[Any]:
    """The results of Dask tasks, one for each partition. `name` tells one in an error."""
    with bar(label, len(tasks)) as advance:
        try:
            return _compute(tasks, advance)
        except (QdslError, MemoryError):
            raise
        except Exception as error:
            # It arose in the user's own graph, and Dask does not say where.
            where = name(_first_failure(tasks))
            message = f"{where} cannot be computed: {type(error).__name__}: {error}"
            raise QdslError(message, hint="check that all partitions have one schema") from error


def _compute(tasks: Sequence[Any], advance: Callable[[], None]) -> list[Any]:
    if (client := cluster_client()) is not None:
        from qdsl.runtime.cluster import computed

        return computed(client, tasks, advance)
    import dask

    def counted(result: Any) -> Any:
        advance()
        return result

    count = dask.delayed(counted, pure=False)
    scheduler = "threads" if lanes() > 1 else "synchronous"
    return list(dask.compute(*map(count, tasks), scheduler=scheduler, num_workers=lanes()))


def _first_failure(tasks: Sequence[Any]) -> int:
    low, high = 0, len(tasks)
    while high - low > 1:
        middle = (low + high) // 2
        try:
            _compute(tasks[low:middle], lambda: None)
            low = middle
        except Exception:
            high = middle
    return low
