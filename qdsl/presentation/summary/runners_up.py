"""The models that the tuning nearly chose."""

from __future__ import annotations

import numpy as np

from qdsl.compiler.record import Record, TuningPath
from qdsl.presentation.summary.effects import representative
from qdsl.presentation.summary.layout import Table
from qdsl.presentation.words import level, number, some_of

_MOST = 3


def runners_up(record: Record) -> list[Table]:
    """The next best sets of terms; under `local()`, the next best one at a few levels."""
    path = record.path
    if path is None:
        return []
    header: tuple[str, ...] = ("terms", "criterion", "against the chosen model")
    if record.local:
        header = ("tau", *header)
        rows = [
            (level(path.taus[place]), *row)
            for place in representative(path.taus, _MOST)
            for row in _next_best(record, path, path.chosen[place], 1)
        ]
    else:
        rows = _next_best(record, path, path.chosen[0], _MOST)
    title = f"Runners-up by {record.tuning} (how much worse their criterion is)"
    return [Table(title, header, "n" * (len(header) - 1) + "t", tuple(rows))] if rows else []


def _next_best(record: Record, path: TuningPath, chosen: int, most: int) -> list[tuple[str, ...]]:
    scores = path.table["criterion"]
    eligible = np.isfinite(scores)
    if record.local:
        eligible &= path.table["tau"] == path.table["tau"][chosen]
    winner = record.selected_terms(path.coefficients[chosen])
    seen, rows = [winner], list[tuple[str, ...]]()
    if record.relaxed and not record.local:
        seen.append(winner := record.selected_terms(record.coefficients))
    for point in sorted(np.flatnonzero(eligible), key=scores.__getitem__):
        terms = record.selected_terms(path.coefficients[point])
        if terms not in seen and len(rows) < most:
            seen.append(terms)
            excess = scores[point] - scores[chosen]  # below zero under `cv(rule=one_se)`
            signed = ("-" if excess < -1e-9 else "+") + number(abs(excess), 3)
            rows.append((str(len(terms)), signed, _difference(terms, winner)))
    return rows


def _difference(terms: list[str], winner: list[str]) -> str:
    changes = {
        "adds": [term for term in terms if term not in winner],
        "drops": [term for term in winner if term not in terms],
    }
    return "; ".join(f"{verb} {some_of(names, 3)}" for verb, names in changes.items() if names)
