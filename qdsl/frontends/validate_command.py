"""`qdsl validate`: a formula in folds, or a saved model on new rows."""

from __future__ import annotations

import io
import os
from argparse import Namespace
from pathlib import Path
from typing import Any

from qdsl.arguments import OPENING
from qdsl.compiler.carried import kept_names
from qdsl.compiler.resolve import resolve
from qdsl.errors import QdslError
from qdsl.features.opening import files_of
from qdsl.files import check_table_name, write_csv, write_table
from qdsl.frontends import validating
from qdsl.frontends.figures import check_figure_name, write_figure
from qdsl.frontends.outputs import check_output
from qdsl.frontends.scoring import listed_numbers, rows_to_score
from qdsl.frontends.terminal import show
from qdsl.results.fit import load
from qdsl.runtime.parallel import execution
from qdsl.syntax import parse


def validate(flags: Namespace) -> None:
    def given(*names: str) -> dict[str, Any]:
        return {name: getattr(flags, name) for name in names if getattr(flags, name) is not None}

    features = files_of(flags.features) if flags.features else []
    inputs = [Path(os.path.expanduser(name)) for name in (flags.model, flags.data, *features)]
    is_saved = "~" not in flags.model or os.path.isfile(inputs[0])
    for path, check in ((flags.out, check_table_name), (flags.plot, check_figure_name)):
        if path:
            check(path)
            check_output(path, inputs if is_saved else inputs[1:])
    if flags.keep and not flags.out:
        raise QdslError("`--keep` has no effect without `--out`", hint="add --out predictions.csv")
    for name in given("folds", "repeats", "jobs", "scheduler") if is_saved else given("unseen"):
        hint = "a formula is fitted in folds, and a saved model is judged on new rows"
        what = "saved model" if is_saved else "formula"
        raise QdslError(f"`--{name}` has no effect on a {what}", hint=hint)
    asked = given("keep", "folds", "repeats", "unseen")
    if str(flags.folds).isdecimal():
        asked["folds"] = int(flags.folds)
    asked["times"] = flags.times and listed_numbers(flags.times, "times")
    with execution(flags.jobs, flags.progress, flags.scheduler):
        if is_saved:
            fit = load(flags.model)
            rows = rows_to_score(fit, flags.data, flags.keep, given(*OPENING), outcome=True)
            found = fit.validate(rows, **asked)
        else:
            resolve(model := parse(flags.model))
            rows = validating.rows_to_validate(
                model, flags.data, kept_names(flags.keep), **given(*OPENING)
            )
            found = validating.validate(model, rows, **asked)
    if flags.format == "csv":
        write_csv(found.table, text := io.StringIO(), index=False)
    show(text.getvalue() if flags.format == "csv" else str(found))
    if flags.out:
        table = found.predictions
        write_table(table, flags.out, found._needs_index)
    if flags.plot:
        write_figure(found.plot(), flags.plot)
