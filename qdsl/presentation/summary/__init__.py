"""A fit in words and tables, for a terminal, a notebook or a report."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from qdsl.compiler.record import Record
from qdsl.compiler.training import Training
from qdsl.presentation.summary import facts, tables
from qdsl.presentation.summary.groups import group_table
from qdsl.presentation.summary.inferred import Intervals, inference_blocks, inference_for
from qdsl.presentation.summary.layout import Remark, Summary, Table
from qdsl.presentation.summary.measures import measures_table
from qdsl.presentation.summary.runners_up import runners_up
from qdsl.presentation.summary.selecting import evidence_blocks, pointer
from qdsl.presentation.summary.splines import spline_table, warning_signs

__all__ = ["Summary", "brief", "compose", "summarise"]

_SCREEN = 40  # lines
_INFERENCE = 40  # more lines, where there are standard errors
_BRIEF_SCREEN = 24
_LEAST_ROWS = 5


def summarise(
    record: Record, training: Training | None, se: str | bool | None = None, **inference: Any
) -> Summary:
    intervals = inference_for(record, training, se, inference)
    height = _SCREEN + _INFERENCE * isinstance(intervals, Intervals)
    return compose(record, training, intervals, height)


def brief(record: Record) -> Summary:
    """Without inference or runners-up, so that it is always quick."""
    return _within(record, None, [*pointer(record)], _BRIEF_SCREEN)


def compose(
    record: Record,
    training: Training | None,
    inference: Intervals | str | None,
    height: int,
    tests: Sequence[Table | Remark] | None = None,
) -> Summary:
    """About `height` lines. Text in place of `inference` says why there is none.

    A report gives its `tests`, and always has terms by levels.
    """
    evidence = evidence_blocks(record, training)
    height += sum(len(block.lines()) + 1 for block in evidence)
    closing = [*evidence, *measures_table(record, training), *(tests or ())]
    closing += [*runners_up(record), *facts.advice(record), *warning_signs(record, training)]
    if isinstance(inference, str):
        return _within(record, None, [*closing, Remark(inference)], height)
    return _within(record, inference, closing, height, by_level=tests is not None)


def _within(
    record: Record,
    inference: Intervals | None,
    closing: list[Table | Remark],
    height: int,
    by_level: bool = False,
) -> Summary:
    heading = facts.heading(record)

    def with_rows(most: int) -> Summary:
        blocks = group_table(record, most) + tables.selection(record, most)
        # Where the intervals belong to the fit's own estimates, one table holds both.
        if inference is None or record.recipe.layout.penalised.any():
            blocks += tables.unpenalised(record, most)
        if inference is not None:
            blocks += inference_blocks(record, inference, most, by_level)
        return Summary(heading, (*blocks, *spline_table(record, most), *closing))

    low, high = _LEAST_ROWS, height
    while low < high:
        middle = (low + high + 1) // 2
        fits = str(with_rows(middle)).count("\n") < height
        low, high = (middle, high) if fits else (low, middle - 1)
    return with_rows(low)
