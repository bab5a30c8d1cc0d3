"""A table that is read one partition at a time: a Dask DataFrame, or many files."""

from __future__ import annotations

import os
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cache, partial
from importlib.util import find_spec
from typing import Any, TypeVar

import pandas as pd

from qdsl.errors import QdslError, warn
from qdsl.files.dispatch import read_table
from qdsl.files.evidence import Evidence, pooled
from qdsl.files.folders import names_several
from qdsl.files.libraries import without_arrow_types
from qdsl.files.parts import Part, find_parts
from qdsl.runtime.messages import with_warnings
from qdsl.runtime.passes import run_pass
from qdsl.runtime.process import one_blas_thread

Result = TypeVar("Result")

_MOST_WARNINGS = 5


@dataclass(frozen=True, eq=False)
class Partitions:
    """Exactly one of `parts` and `lazy` is given."""

    columns: Sequence[str]
    parts: Sequence[Part] = ()
    lazy: Any = None  # a Dask DataFrame
    wanted: Sequence[str] | None = None  # the columns to read; all by default
    then: Callable[[pd.DataFrame], pd.DataFrame] | None = None  # applied to each partition
    known: Callable[[], Evidence] = Evidence  # what all the parts show about the columns' types
    _warned: set[str] = field(default_factory=set)

    def __len__(self) -> int:
        return len(self.parts) or int(self.lazy.npartitions)

    def __str__(self) -> str:
        return f"a table of {len(self.columns):,} columns in {len(self):,} partitions"

    @property
    def head(self) -> pd.DataFrame:
        """The columns' names over no rows, for checks that read no values."""
        return pd.DataFrame(columns=pd.Index(self.columns, dtype=object), dtype=float)

    def only(self, columns: Sequence[str]) -> Partitions:
        return replace(self, wanted=columns)

    def some(self, numbers: slice) -> Partitions:
        return replace(self, parts=self.parts[numbers])

    def mapped(self, function: Callable[[pd.DataFrame], pd.DataFrame]) -> Partitions:
        """`function` must also take a partition with no rows."""
        return replace(self, then=function)

    def as_dask(self) -> Any:
        """A `mapped` table as a lazy Dask DataFrame."""
        assert self.then is not None
        empty = self.then(self.head)
        if not self.parts:
            rows = self.lazy[list(self.wanted or self.columns)]
            return rows.map_partitions(self.then, meta=empty.set_axis(rows._meta.index))
        import dask.dataframe

        tables = [outcome[0] for outcome in self.tasks(lambda _: pd.DataFrame)]
        return dask.dataframe.from_delayed(tables, meta=empty.reset_index(drop=True))

    def name(self, number: int) -> str:
        return self.parts[number].name if self.parts else f"partition {number}"

    def tasks(self, function: Callable[[int], Callable[[pd.DataFrame], Any]]) -> list[Any]:
        """For each partition, a Dask task for the `Outcome` of `function(number)` on its rows."""
        from dask import delayed

        wanted = list(self.columns if self.wanted is None else self.wanted)
        if self.parts:
            for part in self.parts:
                if part.header is not None:
                    part.require_columns(part.header, wanted)
            sources = [partial(part.read, wanted, self.known()) for part in self.parts]
        else:
            sources = self.lazy[wanted].to_delayed()
        # Behind `partial`, since Dask reads meaning into the lists and names among arguments.
        calls = (
            partial(with_warnings, _apply, function(number), self.then, self.name(number))
            for number in range(len(sources))
        )
        return [
            delayed(call, pure=False)(source) for call, source in zip(calls, sources, strict=True)
        ]

    def each(
        self, function: Callable[[int], Callable[[pd.DataFrame], Result]], label: str
    ) -> list[Result]:
        """One pass: the results in the order of the partitions. Warnings are given only once."""
        outcomes = run_pass(self.tasks(function), self.name, label)
        messages = dict.fromkeys(message for _, given in outcomes for message in given)
        fresh = [message for message in messages if message not in self._warned]
        self._warned.update(fresh)
        for message in fresh[:_MOST_WARNINGS]:
            warn(message)
        if len(fresh) > _MOST_WARNINGS:
            warn(f"the other files bring {len(fresh) - _MOST_WARNINGS:,} more warnings")
        return [result for result, _ in outcomes]


def _apply(function: Callable[[pd.DataFrame], Result], then: Any, name: str, source: Any) -> Result:
    frame = source if isinstance(source, pd.DataFrame) else source()
    frame = without_arrow_types(frame)
    try:
        with one_blas_thread:
            return function(frame if then is None else then(frame))
    except QdslError as error:
        raise QdslError(f"{name}: {error.message}", error.span, error.hint) from None


def as_partitions(data: Any, **options: Any) -> Partitions | None:
    """None for anything but a Dask DataFrame, a folder or a pattern. No rows are kept."""
    if isinstance(data, Partitions):
        return data
    if type(data).__module__.startswith("dask") and hasattr(type(data), "columns"):
        if not all(isinstance(name, str) for name in data.columns):
            data = data.rename(columns=str)
        return Partitions(list(data.columns), lazy=data)
    if not names_several(data):
        return None
    if find_spec("dask") is None:
        raise QdslError(
            f"{data} names several files, and reading them in parts needs Dask",
            hint='install it with: pip install "dask[dataframe,distributed]"',
        )
    parts = find_parts(data, options)
    # The first pass repeats the warnings.
    headers = (part for part in parts if part.header is not None or part is parts[0])
    columns = dict.fromkeys(name for part in headers for name in with_warnings(part.columns)[0])
    return Partitions(list(columns), parts, known=cache(partial(_evidence, parts)))


def _evidence(parts: Sequence[Part]) -> Evidence:
    """Files of text state no types, so several of them take a pass to agree on some."""
    from dask import delayed

    texts = [part for part in parts if part.row_groups is None and len(parts) > 1]
    tasks = [delayed(partial(with_warnings, part.evidence), pure=False)() for part in texts]
    outcomes = run_pass(tasks, lambda number: texts[number].name, "types") if tasks else []
    return pooled([*(part.footer for part in parts), *(found for found, _ in outcomes)])


def open_table(path: str | os.PathLike[str], **options: Any) -> pd.DataFrame | Partitions:
    """One file is read whole; a folder or a pattern is left on disk."""
    partitions = as_partitions(path, **options)
    return read_table(path, **options) if partitions is None else partitions
