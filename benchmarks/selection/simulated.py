"""False alarms on pure noise, and what is found where the true terms are known."""

from __future__ import annotations

from collections.abc import Iterator

import pandas as pd

from benchmarks.papers import tables
from benchmarks.papers.runner import Row, Runner, fit
from benchmarks.selection.designs import NOISE, SIGNAL, Design

FORWARD, LENIENT = "select=forward", "select=forward(fdr=0.1)"
ADAPTIVE = "penalty=alasso"
_FIRST_SEED = 10_000  # the method was settled on lower ones
_WEAK_SIGNALS = ("Moderate", "Clinical")


def trial(seed: int, design: Design, option: str) -> Iterator[Row]:
    draw = design(_FIRST_SEED + seed)
    found = set(fit(f"{draw.formula}, {option}", draw.data).selected)
    false = len(found - draw.truth)
    yield {
        "exact": found == draw.truth,
        "true": len(found & draw.truth) / max(len(draw.truth), 1),
        "false_share": false / max(len(found), 1),
        "any_false": false > 0,
    }


def _runs(runner: Runner, name: str, design: Design, option: str) -> pd.DataFrame:
    key = "".join(c if c.isalnum() else "-" for c in f"{name} {option}")
    return runner.repeat(key, trial, design, option, times=50 if option == ADAPTIVE else 200)


def noise(runner: Runner) -> str:
    rows = [
        [name, tables.percent(_runs(runner, name, design, FORWARD).any_false)]
        for name, design in NOISE.items()
    ]
    return tables.table("Pure noise, alpha = 0.05", ["Data", "Anything selected, %"], rows)


def power(runner: Runner) -> str:
    rows = []
    for name, design in SIGNAL.items():
        for option in (FORWARD, *([LENIENT] if name in _WEAK_SIGNALS else []), ADAPTIVE):
            runs = _runs(runner, name, design, option)
            shares = (runs[column] for column in ("exact", "true", "false_share", "any_false"))
            rows.append([name, f"`{option}`", len(runs), *map(tables.percent, shares)])
    header = ["Design", "Method", "Runs", "Exact, %", "True found, %", "False among finds, %"]
    return tables.table("Known terms", [*header, "Any false, %"], rows)
