"""What is shown of many fits at once: their overview, and the report of a study."""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping, Sequence
from os import PathLike
from urllib.parse import quote

import numpy as np
import pandas as pd

from qdsl.compiler.record import Record
from qdsl.errors import QdslError
from qdsl.files.provenance import Source
from qdsl.presentation.words import count, level, printable, some_of, width
from qdsl.runtime.atomic import write_atomically

_MOST_COLUMNS = 60  # models in the table of selections
_MOST_TERMS = 60
_MOST_PANELS, _PANELS_A_FIGURE = 12, 3


def estimates_of(record: Record) -> pd.DataFrame:
    """The fit's own coefficients as a long table, without the candidates that are not in use."""
    layout, coefficients = record.recipe.layout, record.coefficients
    used = coefficients.columns[coefficients.values.any(axis=0)]
    columns = np.union1d(np.flatnonzero(~layout.penalised), used)
    return pd.DataFrame(
        {
            "tau": np.repeat(record.taus, len(columns)),
            "term": [layout.names[column] for column in columns] * len(record.taus),
            "estimate": coefficients.dense(len(layout.names))[:, columns].ravel(),
        }
    )


def _facts(record: Record) -> dict[str, str]:
    selected, selects = record.selected_terms(record.coefficients), record.recipe.layout.penalised
    taus = [level(tau) for tau in record.taus]
    return {
        "rows": f"{record.n_obs:,}",
        "events": "" if record.n_events is None else f"{record.n_events:,}",
        "tau": ", ".join(taus) if len(taus) <= 3 else f"{taus[0]} to {taus[-1]}",
        "selected": (some_of(selected, 4) or "none") if selects.any() else "",
    }


def _fact_table(records: Mapping[str, Record]) -> dict[str, list[str]]:
    facts = [_facts(record) for record in records.values()]
    columns = {key: [each[key] for each in facts] for key in (facts[0] if facts else ())}
    return {key: cells for key, cells in columns.items() if any(cells)}


def overview(records: Mapping[str, Record]) -> list[str]:
    """A line for each model, under a header."""
    table = {"model": list(map(printable, records)), **_fact_table(records)}
    columns = [[key, *cells] for key, cells in table.items()]
    rooms = [max(map(width, column)) + 2 for column in columns]
    return [
        "".join(x + " " * (room - width(x)) for x, room in zip(row, rooms, strict=True)).rstrip()
        for row in zip(*columns, strict=True)
    ]


def write_study_report(
    path: str | PathLike[str],
    records: Mapping[str, Record],
    selection: pd.DataFrame,
    estimates: pd.DataFrame,
    failures: Mapping[str, str],
    warnings: Sequence[str],
    sources: Sequence[Source],
    linked: bool = False,
) -> None:
    """With `linked`, each model's own report lies in a folder of its name."""
    from qdsl.presentation.plots.across_models import across_models, drawable_columns
    from qdsl.presentation.report import as_picture, versions
    from qdsl.presentation.templates import render

    if not isinstance(path, str | PathLike):
        raise QdslError(f"`path` must be the name of a file, not {path!r}")
    drawable = drawable_columns(records)
    pairs = estimates[["model", "term"]].drop_duplicates() if len(estimates) else {"term": []}
    found = Counter(term for term in pairs["term"] if term in drawable)
    drawn = [term for term, _ in found.most_common(_MOST_PANELS)]
    pieces = [drawn[at : at + _PANELS_A_FIGURE] for at in range(0, len(drawn), _PANELS_A_FIGURE)]
    selecting = [name for name, record in records.items() if record.recipe.layout.penalised.any()]
    page = render(
        "study.html",
        title=f"Study of {count(len(records) + len(failures), 'model')}",
        numbers={name: number for number, name in enumerate(records, start=1)},
        formulas={name: str(record.model) for name, record in records.items()},
        links={name: f"{quote(name)}/report.html" for name in records if linked},
        facts=_fact_table(records),
        selection=selection[selecting[:_MOST_COLUMNS]].head(_MOST_TERMS),
        totals=selection.sum(axis=1),
        n_selecting=len(selecting),
        pictures=[
            (", ".join(terms), as_picture(across_models(records, estimates, terms)))
            for terms in pieces
        ],
        n_undrawn=len(found) - len(drawn),
        failures=failures,
        warnings=warnings,
        sources=sources,
        versions=versions(),
    )
    write_atomically(path, page.encode())
