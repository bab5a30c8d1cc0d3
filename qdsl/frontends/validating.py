"""`validate`: a whole procedure, judged on rows that each of its fits did not see."""

from __future__ import annotations

from collections.abc import Iterable
from contextlib import suppress
from dataclasses import replace
from numbers import Integral
from typing import Any, Unpack

import pandas as pd
from numpy.typing import ArrayLike

from qdsl.arguments import spelled_out
from qdsl.compiler.carried import kept_names, opened
from qdsl.compiler.plan import Plan, make_plan
from qdsl.compiler.resolve import resolve
from qdsl.compiler.training import Training
from qdsl.design import as_frame
from qdsl.design.table import Table
from qdsl.errors import QdslError, warn
from qdsl.frontends.api import as_model
from qdsl.frontends.checks import check_columns
from qdsl.ir.expressions import Column
from qdsl.ir.model import Model
from qdsl.ir.printing import label
from qdsl.methods.folds import Fold, given_folds, split_into_folds
from qdsl.results.fit import Fit
from qdsl.results.validation import Validation, in_folds
from qdsl.runtime.counts import takes_whole_floats
from qdsl.runtime.parallel import execution
from qdsl.syntax.options import ModelOptions

_MOST_FITS = 100_000


@takes_whole_floats
@spelled_out
def validate(
    formula: str | Model | Fit,
    data: object,
    folds: int | str = 5,
    repeats: int = 1,
    times: ArrayLike | None = None,
    *,
    keep: str | Iterable[str] | None = None,
    n_jobs: int | None = None,
    progress: bool | None = None,
    **options: Unpack[ModelOptions],
) -> Validation:
    """Cross-validate the whole procedure: each fold imputes, screens, selects and tunes anew.

    `folds` is their number, or a column such as the study. Random folds keep clusters whole and
    spread the events evenly, and `repeats` draws them several times. `times` are those of the Brier
    score, and `keep` names columns to carry into `predictions`. Other arguments as for `fit`.

    >>> found = qdsl.validate("y ~ x1 + x2 | tau=c(0.25, 0.75)", data)
    >>> found.coverage.round(1).index.tolist()
    [0.25, 0.75]
    """
    model = as_model(formula.model if isinstance(formula, Fit) else formula, options)
    kept = kept_names(keep)
    check_folds(folds, repeats)
    procedure, source = resolve(model), rows_to_validate(model, data, kept)
    apart = [*kept, folds] if isinstance(folds, str) else list(kept)
    unnamed = _unnamed(source, apart, model)
    frame = source.drop(columns=unnamed) if unnamed else source
    with execution(n_jobs=n_jobs, progress=progress):
        plan = make_plan(model, procedure, frame)
        for message in plan.warnings:
            warn(message)
        if isinstance(folds, str):
            splits = [_by_column(plan, source, Column(folds))]
            kept = tuple(dict.fromkeys([*kept, folds]))
            how = f"each of the {len(splits[0]):,} values of `{folds}` held out in turn"
        else:
            splits = [_at_random(plan, folds, repeat) for repeat in range(repeats)]
            how = f"{folds:,}-fold cross-validation" + f", {repeats:,} times" * (repeats > 1)
        return in_folds(Training(frame, plan), splits, times, kept, how, source)


def check_folds(folds: object, repeats: object) -> None:
    if not (isinstance(folds, str) or 2 <= _whole(folds) <= _MOST_FITS):
        hint = "give a whole number, 2 or more, or the name of a column"
        raise QdslError(f"`folds` cannot be {folds!r}", hint=hint)
    if not 1 <= _whole(repeats) <= _MOST_FITS / max(_whole(folds), 1):
        hint = f"give a whole number, 1 or more, for {_MOST_FITS:,} fits at most"
        raise QdslError(f"`repeats` cannot be {repeats!r}", hint=hint)
    if isinstance(folds, str) and repeats != 1:
        raise QdslError(
            "folds from a column are the same in every repeat", hint="leave `repeats` out"
        )


def _whole(value: object) -> int:
    return int(value) if isinstance(value, Integral) and not isinstance(value, bool) else 0


def rows_to_validate(
    model: Model, data: object, keep: tuple[str, ...], **reading: Any
) -> pd.DataFrame:
    """Of a file, the columns that are only carried along are read as they are written."""
    frame = as_frame(opened(data, keep, (), **reading))
    unnamed = _unnamed(frame, list(keep), model)
    return frame if len(unnamed) == len(keep) else as_frame(opened(data, unnamed, (), **reading))


def _unnamed(frame: pd.DataFrame, names: list[str], model: Model) -> list[str]:
    """Those that the model does not name: `.` is not to make a term of an id or of the folds."""
    Table(frame).positions(names)
    found = []
    for name in names:
        with suppress(QdslError):
            check_columns(model, frame.drop(columns=name))
            found.append(name)
    return found


def _at_random(plan: Plan, folds: int, repeat: int) -> list[Fold]:
    try:
        return split_into_folds(plan.procedure.task(plan.problem), folds, repeat)
    except QdslError as error:  # its hint is about tuning
        raise QdslError(error.message, hint="use fewer `folds`, or more rows") from None


def _by_column(plan: Plan, frame: pd.DataFrame, column: Column) -> list[Fold]:
    codes = Table(frame).categories(column).codes[plan.complete]
    if (codes < 0).any():
        message = f"`{column.name}` is missing in {(codes < 0).sum():,} of the rows used"
        hint = f"give every row a fold, or leave those out with `subset=!is.na({label(column)})`"
        raise QdslError(message, hint=hint)
    return given_folds(plan.procedure.task(replace(plan.problem, folds=codes)), column)
