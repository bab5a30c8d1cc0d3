"""The `subset=` option: which rows to fit, as if the others were not in the data."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import pandas as pd

from qdsl.arrays import Bools
from qdsl.design.evaluation import Evaluator, columns_in, is_logical, unwrapped
from qdsl.design.response import counted
from qdsl.design.table import Table
from qdsl.errors import QdslError, listing
from qdsl.ir.expressions import Call, Chain, Column, Expression, Unary
from qdsl.ir.model import Model


def subset_columns(model: Model) -> list[Column]:
    return columns_in(model.options.subset) if model.options.subset else []


def without_subset(model: Model) -> Model:
    return replace(model, options=replace(model.options, subset=None))


def chosen_rows(model: Model, frame: pd.DataFrame) -> tuple[Bools, list[str]]:
    """The rows that meet the model's `subset`, and the warnings about it."""
    condition, span = model.options.subset, model.options.span_of("subset")
    assert condition is not None
    judge = _Judge(frame, condition)
    true, false = judge.truth(condition, np.ones(len(frame), bool))
    warnings = [f"in `subset`, {doubt.message}; {doubt.hint}" for doubt in judge.unknown_levels]
    if not true.any():
        no_rows = QdslError(f"no row meets `subset={condition}`", span, "loosen the condition")
        raise next(iter(judge.unknown_levels), no_rows)
    if n_open := int((~true & ~false).sum()):
        gaps = listing(list(judge.with_gaps))
        fault = f"{counted(n_open, 'row')} in which `subset` meets a missing value, of {gaps}"
        if model.options.missing == "error":
            raise QdslError(f"the data have {fault}", span, "fill them in, or write missing=drop")
        warnings.append(f"left out {fault}")
    return true, warnings


def rows_meeting(condition: Expression, frame: pd.DataFrame) -> pd.DataFrame:
    """Of one partition, which may hold none of them."""
    return frame[_Judge(frame, condition).truth(condition, np.ones(len(frame), bool))[0]]


class _Judge:
    """R's logic of three values: a missing input leaves a comparison neither true nor false."""

    def __init__(self, frame: pd.DataFrame, condition: Expression) -> None:
        table, columns = Table(frame), columns_in(condition)
        used = sorted({table.position(column.name, column.span) for column in columns})
        self._frame = frame.iloc[:, used]
        self.with_gaps: dict[str, int] = {}
        self.unknown_levels: list[QdslError] = []

    def truth(self, condition: Expression, rows: Bools) -> tuple[Bools, Bools]:
        """Which of `rows` make it true, and which false."""
        match unwrapped(condition):
            case Unary("!", operand):
                return self.truth(operand, rows)[::-1]
            case Call("is.na", argument):
                known = self._with_values(argument, rows).complete
                return rows & ~known, known
            case Chain(first, (("&" | "|" as sign, _), *_) as rest):
                order = slice(None, None, 1 if sign == "|" else -1)
                settled, every = np.zeros_like(rows), rows
                # Only the open rows, so that `x > 0 & log(x) < 1` is defined.
                for operand in (first, *(operand for _, operand in rest)):
                    settles, other = self.truth(operand, rows & ~settled)[order]
                    settled, every = settled | settles, every & other
                return (settled, every)[order]  # type: ignore[return-value]
        return self._comparison(condition, rows)

    def _with_values(self, expression: Expression, rows: Bools) -> Table:
        """Its complete rows are those of `rows` that have every input of `expression`."""
        table = Table(self._frame)
        table.complete, table.gaps = rows.copy(), {"": 0}  # any gap makes it honour `complete`
        for column in columns_in(expression):
            table.check(column)
        return table

    def _comparison(self, condition: Expression, rows: Bools) -> tuple[Bools, Bools]:
        table = self._with_values(condition, rows)
        self.with_gaps |= {name: row for name, row in table.gaps.items() if name}
        true = np.zeros_like(rows)
        if not table.n_complete:
            return true, true
        with np.errstate(all="ignore"):
            try:
                values = Evaluator(table, {}, learning=True).numbers(condition)
            except QdslError as error:  # if it is not about a level, the next line raises it too
                values = Evaluator(table, {}).numbers(condition)
                self.unknown_levels.append(error)
        if not (is_logical(condition) or np.isin(values, (0, 1)).all()):
            hint = f"compare it, as in `{condition} > 0`"
            raise QdslError(f"in `subset`, `{condition}` is no condition", condition.span, hint)
        true[table.complete] = values != 0
        return true, table.complete & ~true
