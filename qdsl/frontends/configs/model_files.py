"""What a config prints about one model, and the files in that model's folder."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import AbstractContextManager
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd

from qdsl.arguments import RESULTS
from qdsl.files import write_atomically, write_csv
from qdsl.files.cells import unmarked
from qdsl.frontends import splits
from qdsl.frontends.batch import as_text
from qdsl.frontends.configs.applying import FILES, write_applied
from qdsl.frontends.configs.jobs import Job
from qdsl.frontends.extras import as_table, asked_for, standing_tables
from qdsl.frontends.figures import write_figure
from qdsl.presentation.studies import estimates_of
from qdsl.results.fit import Fit

# Notes a failure and goes on, so that one result cannot cost the others.
Attempt = Callable[[], AbstractContextManager[None]]


def describe(job: Job, fit: Fit, attempt: Attempt) -> tuple[str, dict[str, Any]]:
    """The text to print, and by name a table for each result in it beside the summary."""
    parts, tables = [], dict[str, Any]()
    with attempt():
        parts.append(str(fit.summary(**job.inference)))
    for name, compute in asked_for(fit, job.entry.given(*RESULTS), job.inference):
        with attempt():
            parts.append(as_text(result := compute()))
            tables[name] = as_table(result)
    if job.entry.stability is not None:
        with attempt():
            found = splits.stability(job.model, job.frame, **job.entry.stability.given())
            parts.append(str(found))
            chosen = found.selections.map(", ".join)
            tables["stability"] = found.frequency.reset_index()
            tables["stability_levels"] = found.by_level.reset_index()
            tables["stability_splits"] = pd.concat(
                [found.loss, found.size, chosen], axis=1
            ).reset_index()
    for step in job.applied:
        with attempt():
            tables[step.key] = result = step.run(fit)
            parts += [str(result)] * (step.key == "validate")
    return "\n\n".join(parts) + "\n", tables


def write_model(
    job: Job, fit: Fit, folder: Path, text: str, tables: dict[str, Any], attempt: Attempt
) -> None:
    from qdsl.presentation.plots import WITH_BANDS
    from qdsl.presentation.report import write_report

    inference, estimates = job.inference, estimates_of(fit._record)
    write_csv(fit.coef(), folder / "coefficients.csv", index=True)
    fit.save(folder / "model.qfit", include_data=bool(job.entry.include_data))
    write_atomically(folder / "summary.txt", text.encode())
    for key in sorted(FILES.keys() & tables.keys()):
        with attempt():
            write_applied(tables.pop(key), folder)
    with attempt():
        tables = tables | dict(standing_tables(fit))
    with attempt():
        if inference:
            tables["inference"] = estimates = fit.tidy(**inference)
        path = folder / "report.html"
        shown = write_report(fit._whole(), fit._training, path, sources=job.sources, **inference)
        estimates = estimates if inference or shown is None else shown
    for name, table in (tables | {"estimates": estimates}).items():
        write_csv(table, folder / f"{name}.csv", index=False)
    for kind in job.entry.plots or ():
        with attempt():
            bands = inference if kind in WITH_BANDS else {}
            write_figure(fit.plot(kind, **bands), folder / f"{kind}.png")


def read_table_of(folder: Path, name: str) -> pd.DataFrame:
    """A table that `write_model` wrote, exactly; an empty one if the model has none."""
    if not (path := folder / f"{name}.csv").is_file():
        return pd.DataFrame()
    read = partial(pd.read_csv, path, keep_default_na=False, na_values=[""])
    # pandas' own parser may miss a number's last digit.
    exact = {name: _number for name, kind in read().dtypes.items() if kind.kind == "f"}
    return read(converters=exact | {"term": unmarked})


def _number(text: str) -> float:
    return float(text or "nan")
