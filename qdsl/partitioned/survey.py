"""The first pass: counts, a random sample, and one row for each level and each extreme."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import partial

import numpy as np
import pandas as pd

from qdsl.arrays import Floats
from qdsl.design.evaluation import Evaluator, columns_in, is_logical
from qdsl.design.recipe import find_complete_rows
from qdsl.design.response import ResponseCoding
from qdsl.design.table import Table
from qdsl.design.values import Labelled
from qdsl.design.variables import argument_of
from qdsl.errors import QdslError, listing
from qdsl.ir import terms as ir
from qdsl.ir.expressions import Column, Expression
from qdsl.ir.model import Model
from qdsl.ir.printing import label
from qdsl.partitioned.scope import Scope

MOST_LEVELS = 1000  # of one factor, whose dummies are held dense
LEAST_SAMPLE = 20_000
_STREAM = 8


def sample_size(n_rows: float, n_columns: int, n_levels: int) -> float:
    """About half the rows that the bands will hold, which makes the sum of the two least."""
    return min(n_rows, max(LEAST_SAMPLE, 1.5 * (n_columns * (n_levels * n_rows) ** 2) ** (1 / 3)))


@dataclass(frozen=True)
class Survey:
    n_complete: int
    n_weighted: int  # complete rows of positive weight
    sample: pd.DataFrame  # the random rows, and then the examples
    n_random: int
    fault: QdslError | None  # the first value that a partition's own rows could not give
    warnings: list[str]


@dataclass
class _Findings:
    """Of one partition. `examples` maps what a row stands for to its rank and its place."""

    n_rows: int = 0
    n_complete: int = 0
    n_weighted: int = 0
    gaps: Sequence[str] = ()
    kinds: dict[str, str] = field(default_factory=dict)
    numbers_as_text: set[str] = field(default_factory=set)
    rate: float = 1.0
    keys: Floats = field(default_factory=lambda: np.empty(0))  # of the random rows, under `rate`
    examples: dict[tuple[str, str, str], tuple[float, int]] = field(default_factory=dict)
    rows: pd.DataFrame = field(default_factory=pd.DataFrame)  # the random rows come first
    fault: QdslError | None = None


def survey(scope: Scope, label: Callable[[str], str]) -> Survey:
    data, n_levels = scope.data, len(scope.procedure.levels)
    size = partial(sample_size, n_columns=len(data.wanted or ()), n_levels=n_levels)

    def one_pass(n_rows: int | None) -> list[_Findings]:
        guess = partial(_rate, size, len(data), n_rows)
        look = partial(_look, scope.model, scope.written, guess)
        return data.each(lambda number: partial(look, number), label("sample"))

    found = one_pass(None)
    n_complete = sum(each.n_complete for each in found)
    if 4 * n_complete * min(each.rate for each in found) < size(n_complete):
        found = one_pass(n_complete)  # partitions of very uneven size misled the guess
    _require_one_kind(found, data.name)
    n_rows = sum(each.n_rows for each in found)
    gaps = listing([name for name in data.columns if any(name in each.gaps for each in found)])
    if not n_complete:
        message = f"no complete rows are left: values are missing in {gaps}"
        raise QdslError(message if n_rows else "the data have no rows")
    dropped = f"dropped {n_rows - n_complete:,} of {n_rows:,} rows with missing values in {gaps}"
    faults = (
        QdslError(f"{data.name(number)}: {fault.message}", fault.span, fault.hint)
        for number, each in enumerate(found)
        if (fault := each.fault)
    )
    return Survey(
        n_complete,
        sum(each.n_weighted for each in found),
        *_joined(found),
        next(faults, None),
        [dropped] * (n_rows > n_complete),
    )


def _rate(size: Callable[[float], float], n_parts: int, n_rows: int | None, own: int) -> float:
    """The share of rows to draw. Until the rows are counted, all partitions are taken as alike."""
    total = n_rows or own * n_parts
    return size(total) / total


def _look(
    model: Model,
    written: Sequence[ir.Variable],
    rate_for: Callable[[int], float],
    number: int,
    frame: pd.DataFrame,
) -> _Findings:
    found, table = _Findings(n_rows=len(frame)), Table(frame.rename_axis(None))
    if not len(frame):
        return found
    with np.errstate(all="ignore"):
        find_complete_rows(table, np.arange(frame.shape[1]), [])
        if table.gaps and model.options.missing == "error":
            name = min(table.gaps, key=table.gaps.__getitem__)
            raise QdslError(
                f"`{name}` is missing in {table.row_name(table.gaps[name])}",
                model.options.span_of("missing"),
                "fill it in, or write missing=drop to leave such rows out",
            )
        found.gaps, found.n_complete = list(table.gaps), table.n_complete
        if not found.n_complete:
            return found
        _Inspection(Evaluator(table, {}), found).run(model, written)
    found.rate = rate_for(found.n_complete)
    keys = np.random.default_rng([model.options.seed or 0, _STREAM, number]).random(len(frame))
    drawn = np.flatnonzero((keys < found.rate) & table.complete)
    places = np.flatnonzero(table.complete)[[place for _, place in found.examples.values()]]
    found.keys, found.rows = keys[drawn], frame.iloc[np.concatenate([drawn, places])]
    for place, (key, (rank, _)) in enumerate(list(found.examples.items()), start=len(drawn)):
        found.examples[key] = rank, place
    return found


@dataclass
class _Inspection:
    """Finds the rows without which a sample would not teach the design all that it must know."""

    evaluator: Evaluator
    found: _Findings

    def run(self, model: Model, written: Sequence[ir.Variable]) -> None:
        table, found = self.evaluator.table, self.found
        for name, in_block in zip(table.names, table.in_block, strict=True):
            values = None if in_block else table.values(Column(name))
            is_text = isinstance(values, Labelled) and not values.meant_as_numbers()
            found.kinds[name] = "text" if is_text else "numbers"
            if isinstance(values, Labelled) and not is_text:  # other partitions may hold words
                found.numbers_as_text.add(name)
                if len(values.labels) <= MOST_LEVELS:
                    self._levels(Column(name))
            if not in_block:
                self._variable(Column(name), is_text and getattr(values, "kind", "") != "dates")
        for node in written:
            argument = argument_of(node)
            if isinstance(node, Column):
                continue
            is_factor = isinstance(node, ir.Factor) or is_logical(argument)
            is_factor = is_factor or self.evaluator.is_factor(argument)
            self._variable(argument, is_factor)
            for column in columns_in(argument):
                if found.kinds[column.name] == "numbers" and column != argument:
                    self._variable(column, False)
                    if is_factor:
                        self._levels(column, optional=True)
        found.n_weighted = found.n_complete
        with self._noting_faults():
            weights = ResponseCoding.of(model).outcome(self.evaluator).weights
            if weights is not None:
                found.n_weighted = int(np.count_nonzero(weights))
                self._extremes("weights", weights)

    def _variable(self, expression: Expression, is_factor: bool) -> None:
        if is_factor:
            self._levels(expression)
            return
        with self._noting_faults():
            self._extremes(label(expression), self.evaluator.numbers(expression))

    def _levels(self, expression: Expression, optional: bool = False) -> None:
        """`optional` is for a numeric column behind a factor, which may well be continuous."""
        values = None
        with self._noting_faults():
            if optional and len(pd.unique(self.evaluator.numbers(expression))) > MOST_LEVELS:
                return
            values = self.evaluator.labelled(expression)
        if values is None:
            return
        places = np.full(len(values.labels), -1)
        places[values.codes] = np.arange(len(values.codes))
        present = np.flatnonzero(places >= 0).tolist()
        name = label(expression)
        if len(present) > MOST_LEVELS:
            raise too_many_levels(name)
        for code in present:
            self.found.examples[name, "level", values.labels[code]] = 0.0, int(places[code])

    def _extremes(self, name: str, values: Floats) -> None:
        low, high = int(values.argmin()), int(values.argmax())
        self.found.examples[name, "extreme", "low"] = float(values[low]), low
        self.found.examples[name, "extreme", "high"] = -float(values[high]), high

    @contextmanager
    def _noting_faults(self) -> Iterator[None]:
        """What fails on one partition, such as `cut()` at its quantiles, may work on all."""
        try:
            yield
        except QdslError as error:
            self.found.fault = self.found.fault or error


def too_many_levels(name: str) -> QdslError:
    return QdslError(
        f"`{name}` has over {MOST_LEVELS:,} levels, too many for data that are read in partitions",
        hint="leave it out or merge levels; a table in memory can have any number",
    )


def _require_one_kind(found: Sequence[_Findings], name: Callable[[int], str]) -> None:
    first: dict[str, tuple[str, int]] = {}
    for number, each in enumerate(found):
        for column, kind in each.kinds.items():
            if column in each.numbers_as_text:
                continue
            other, where = first.setdefault(column, (kind, number))
            if other != kind:
                raise QdslError(
                    f"`{column}` holds {kind} in {name(number)}, but {other} in {name(where)}",
                    hint="give it one type in every file; for CSV, name it in `factors`",
                )


def _joined(found: Sequence[_Findings]) -> tuple[pd.DataFrame, int]:
    """The random rows at the lowest rate, then the best example of each kind; how many random."""
    rate = min(each.rate for each in found)
    found = [each for each in found if each.n_complete]
    drawn = [each.rows.iloc[np.flatnonzero(each.keys < rate)] for each in found]
    best: dict[tuple[str, str, str], tuple[float, int, int]] = {}
    for number, each in enumerate(found):
        for key, (rank, place) in each.examples.items():
            best[key] = min(best.get(key, (np.inf, 0, 0)), (rank, number, place))
    places: dict[int, set[int]] = {}
    for _, number, place in best.values() if rate < 1 else ():
        places.setdefault(number, set()).add(place)
    pieces = drawn + [found[number].rows.iloc[sorted(own)] for number, own in places.items()]
    sample = pd.concat([piece for piece in pieces if len(piece)], ignore_index=True)
    for name in sample.columns:
        declared = any(isinstance(piece.dtypes[name], pd.CategoricalDtype) for piece in drawn)
        if declared and not isinstance(sample[name].dtype, pd.CategoricalDtype):
            sample[name] = _in_order(sample[name], [piece[name] for piece in drawn])
    return sample, sum(map(len, drawn))


def _in_order(values: pd.Series, pieces: Sequence[pd.Series]) -> pd.Series:
    """Categories that differ by partition: the order of one that has them all, or else sorted."""
    own = [piece.cat.categories for piece in pieces if piece.dtype == "category"]
    longest = max(own, key=len)
    if values.isin(longest).all():
        return values.astype(pd.CategoricalDtype(longest))
    return values.astype("category")
