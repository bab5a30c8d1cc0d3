"""What each command of the command line does."""

from __future__ import annotations

import io
import json
import math
import os
from argparse import Namespace
from collections.abc import Callable, Iterable
from itertools import chain, combinations
from pathlib import Path
from typing import Any

import pandas as pd

from qdsl.arguments import INFERENCE, OPENING, RESULTS, SCORING
from qdsl.compiler.carried import kept_names, with_id, with_kept
from qdsl.compiler.resolve import resolve
from qdsl.design.frames import suggesting_backticks
from qdsl.errors import QdslError
from qdsl.features.joined import Joined
from qdsl.features.opening import files_of, open_data
from qdsl.files import check_table_name, write_csv, write_table
from qdsl.files.folders import names_several
from qdsl.files.partition_output import csv_pieces, write_partitions
from qdsl.frontends import api
from qdsl.frontends.batch import as_text
from qdsl.frontends.checks import Data, check_inference, require_in_memory
from qdsl.frontends.extras import TEST_FIELDS, asked_for, standing_tables
from qdsl.frontends.outputs import check_output, same_file
from qdsl.frontends.runner import run as run_file
from qdsl.frontends.scoring import has_row_names, rows_to_score, scored, scoring_flags
from qdsl.frontends.terminal import show
from qdsl.frontends.validate_command import validate
from qdsl.results.fit import Fit, load
from qdsl.results.several import table as paper_table
from qdsl.results.sources import sources_of
from qdsl.runtime.parallel import execution
from qdsl.syntax import parse
from qdsl.syntax.options import read_value
from qdsl.syntax.tau_sets import level
from qdsl.syntax.values import numbers


def fit(flags: Namespace) -> None:
    with suggesting_backticks(flags.data):
        model, inference = parse(flags.formula), _given(flags, INFERENCE)
    resolve(model)
    _refuse_idle_flags(flags, inference)
    for output in filter(None, (flags.save, flags.report, flags.table)):
        check_output(output, _inputs(flags, flags.data))
    if flags.table:
        from qdsl.presentation.paper.formats import check_name

        check_name(flags.table)
    frame = _table(flags)
    if not isinstance(frame, Joined):  # whose design is only known after its screen
        check_inference(model, frame, inference)
    asked = _given(flags, RESULTS)
    for name in [*asked, *["include_data"] * flags.include_data]:
        require_in_memory(frame, _flag(name))
    from qdsl.inference import reusing_inference

    with execution(flags.jobs, flags.progress, flags.scheduler), reusing_inference():
        fitted = api.fit(model, frame)
        if flags.save:
            fitted.save(flags.save, include_data=flags.include_data)
        extras = ((name, compute()) for name, compute in asked_for(fitted, asked, inference))
        if flags.format == "text":
            show(str(fitted.summary(**inference)))
            for _, result in extras:
                show("\n" + as_text(result))
        elif flags.format == "csv":
            _show_csv(fitted.coef(), index=True)
        else:
            show(_as_json(fitted, inference, extras, flags.warnings))
        if flags.report:
            from qdsl.presentation.report import write_report

            sources = sources_of(flags.data, frame)
            write_report(
                fitted._whole(), fitted._training, flags.report, sources=sources, **inference
            )
        if flags.table:
            paper_table(fitted, **inference).save(flags.table)


def predict(flags: Namespace) -> None:
    taus = _levels(flags.tau) if flags.tau else None
    if flags.interval is None and flags.calibration:
        raise QdslError(
            "`--calibration` has no effect without `--interval`", hint="add --interval 0.9"
        )
    if flags.interval is not None and (taus or flags.rearrange):
        raise QdslError(
            "`--interval` chooses its own levels", hint="leave out --tau and --rearrange"
        )
    asked = scoring_flags(_given(flags, SCORING), flags.interval is not None)
    asked |= {"tau": taus, "rearrange": flags.rearrange}
    if names_several(flags.data) and flags.interval is None:
        _predict_partitions(flags, asked)
        return
    for name in _given(flags, ("jobs", "scheduler", "progress")):
        raise QdslError(f"`--{name}` has no effect on one file", hint="leave it out")
    if flags.out:
        check_table_name(flags.out)
        check_output(flags.out, _inputs(flags, flags.model, flags.data, flags.calibration))
    fitted = load(flags.model)
    rows = rows_to_score(fitted, flags.data, flags.keep, _given(flags, OPENING))
    if flags.interval is None:
        table = scored(fitted, rows, asked)
    else:
        held_out = (
            open_data(flags.calibration, **_given(flags, OPENING)) if flags.calibration else None
        )
        table = fitted.predict_interval(rows, flags.interval, held_out)
        table = with_kept(table, rows, with_id(kept_names(flags.keep), rows))
    if flags.out:
        write_table(table, flags.out, has_row_names(table))
    else:
        _show_csv(table, has_row_names(table))


def _predict_partitions(flags: Namespace, asked: dict[str, Any]) -> None:
    fitted = load(flags.model)
    rows = rows_to_score(fitted, flags.data, flags.keep, _given(flags, OPENING))
    table = scored(fitted, rows, asked)
    with execution(flags.jobs, flags.progress, flags.scheduler):
        if flags.out:
            write_partitions(table, flags.out)
        else:
            for text in filter(None, csv_pieces(table)):
                show(text)


def scan(flags: Namespace) -> None:
    from qdsl.frontends import figures, genomics
    from qdsl.scanning.candidates import refuse_unscannable

    refuse_unscannable(model := parse(flags.formula))
    for path, check_name in (
        (flags.out, check_table_name),
        (flags.plot, figures.check_figure_name),
    ):
        if path:
            check_name(path)
            check_output(path, _inputs(flags, flags.data))
    with execution(flags.jobs, flags.progress, flags.scheduler):
        found = genomics.scan(model, _table(flags))
    if flags.out:
        write_table(found.table, flags.out, False)
    if flags.plot:
        figures.write_figure(found.plot(), flags.plot)
    if flags.format == "csv":
        _show_csv(found.table, index=False)
    else:
        show(repr(found))


def explain(flags: Namespace) -> None:
    model = parse(flags.formula)
    resolve(model)
    show(str(api.explain(model, _table(flags))))


def run(flags: Namespace) -> None:
    choices = _given(flags, ("data", "output", "only", "check", "resume"))
    work = {"n_jobs": flags.jobs, "progress": flags.progress, "scheduler": flags.scheduler}
    run_file(flags.file, **choices, **work)


COMMANDS: dict[str, Callable[[Namespace], None]] = {
    command.__name__: command for command in (fit, predict, validate, scan, explain, run)
}


def _given(flags: Namespace, names: Iterable[str]) -> dict[str, Any]:
    return {name: getattr(flags, name) for name in names if getattr(flags, name) is not None}


def _flag(name: str) -> str:
    return f"`--{name.replace('_', '-')}`"


def _table(flags: Namespace) -> Data | Joined:
    return open_data(flags.data, **_given(flags, OPENING))


def _inputs(flags: Namespace, *names: str | None) -> list[Path]:
    features = files_of(flags.features) if flags.features else []
    return [Path(os.path.expanduser(name)) for name in (*names, *features) if name]


def _refuse_idle_flags(flags: Namespace, inference: dict[str, Any]) -> None:
    if flags.include_data and not flags.save:
        raise QdslError("`--include-data` has no effect without `--save`", hint="add --save MODEL")
    for name in _given(flags, RESULTS) if flags.format == "csv" else ():
        message = f"{_flag(name)} has no effect on `--format csv`, the coefficients alone"
        raise QdslError(message, hint="use `--format text` or `--format json`")
    if inference and flags.format == "csv" and not (flags.report or flags.table):
        raise QdslError(
            f"`--{next(iter(inference))}` has no effect on `--format csv`, the coefficients alone",
            hint="use `--format text` or `--format json`, or add `--report`",
        )
    for (one, a), (other, b) in combinations(_given(flags, ("save", "report", "table")).items(), 2):
        if same_file(a, b):
            raise QdslError(
                f"`--{one}` and `--{other}` name the same file", hint="give each its own"
            )


def _levels(texts: list[str]) -> tuple[float, ...]:
    listed = ", ".join(texts)
    if "[" in listed:
        hint = "write `--tau 0.3,0.7`, or `--tau 'seq(0.3, 0.7, by=0.1)'`"
        raise QdslError("`--tau` takes levels, not an interval", hint=hint)
    return numbers(read_value(f"c({listed})", "tau"), "tau", level)


def _show_csv(table: pd.DataFrame, index: bool) -> None:
    text = io.StringIO()
    write_csv(table, text, index)
    show(text.getvalue())


def _as_json(
    fitted: Fit, inference: dict[str, Any], extras: Iterable[tuple[str, Any]], warnings: list[str]
) -> str:
    coefficients, chosen = fitted.coef(), fitted.lambda_
    document = {
        "formula": fitted.formula,
        "taus": fitted.taus.tolist(),
        "coefficients": dict(zip(coefficients.index, coefficients.values.tolist(), strict=True)),
        "selected": fitted.selected,
        "lambda": chosen.tolist() if isinstance(chosen, pd.Series) else chosen,
        "n_obs": fitted.n_obs,
        "gap": fitted.gap,
    }
    if inference:
        document["inference"] = fitted.tidy(**inference).to_dict("records")
    for name, result in chain(standing_tables(fitted), extras):
        if isinstance(result, pd.DataFrame):
            document[name] = result.astype(object).where(result.notna(), None).to_dict("records")
        else:
            document[name] = {field: getattr(result, field) for field in TEST_FIELDS}
    document["warnings"] = warnings
    return json.dumps(_finite(document), indent=2, allow_nan=False)


def _finite(value: object) -> object:
    """JSON has no NaN and no infinity."""
    if isinstance(value, dict):
        return {key: _finite(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_finite(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
