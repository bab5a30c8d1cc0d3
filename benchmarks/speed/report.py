"""The results as a Markdown table."""

from __future__ import annotations

import os
import platform
import re
from collections.abc import Iterable, Iterator
from pathlib import Path

import numpy as np

from benchmarks.speed.cases import Case, Run
from benchmarks.speed.measure import Result
from qdsl.arrays import Floats

COLUMNS = ("Work", "Solver", "Seconds", "Peak MB", "Excess", "Ratio", "Target", "Met", "Notes")
LEGEND = (
    "Excess is the largest relative amount by which an objective, computed from the coefficients, "
    "exceeds the lowest that any solver reached; qdsl's duality gap bounds how far that lowest is "
    "from the optimum. Ratio is the time over that of the first row of the same work."
)


def line(cells: Iterable[str]) -> str:
    return "| " + " | ".join(cell.replace("|", "/") for cell in cells) + " |"


def header() -> str:
    return f"{line(COLUMNS)}\n{line(['---'] * len(COLUMNS))}"


def excess(result: Result, lowest: Floats | None) -> float | None:
    if result.objectives is None or lowest is None:
        return None
    return float(np.max(result.objectives / lowest - 1))


def rows(case: Case, outcomes: list[tuple[Run, Result | str, list[str]]]) -> Iterator[str]:
    """An outcome is a run, its result or why it has none, and remarks on its other settings."""
    results = [result for _, result, _ in outcomes if isinstance(result, Result)]
    judged = [result.objectives for result in results if result.objectives is not None]
    lowest = np.min(judged, axis=0) if len(judged) > 1 else None
    first = outcomes[0][1]
    for position, (run, result, remarks) in enumerate(outcomes):
        title, targets = "" if position else case.title, "; ".join(t.text for t in run.targets)
        if isinstance(result, str):
            yield line([title, run.label, "", "", "", "", targets, "", result])
            continue
        worst, ratio, met = excess(result, lowest), "", ""
        if isinstance(first, Result):
            ratio = _figure(result.seconds / first.seconds)
            met = "; ".join("yes" if t.met(result, first) else "**no**" for t in run.targets)
        named = result.setting and run.adapter != "qdsl"
        yield line(
            [
                title,
                f"{run.label} ({result.setting})" if named else run.label,
                _figure(result.seconds),
                f"{result.megabytes:,.0f}",
                "" if worst is None else f"{worst:.1e}" if worst else "0",
                ratio,
                targets,
                met,
                "; ".join(filter(None, [result.note, *remarks])),
            ]
        )


def _figure(value: float) -> str:
    return f"{value:,.0f}" if value >= 100 else f"{value:.3g}"


def hardware(versions: Iterable[str]) -> str:
    info = Path("/proc/cpuinfo")
    models = re.findall(r"model name\s*: (.*)", info.read_text()) if info.exists() else []
    memory = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE") / 2**30
    software = ", ".join([f"Python {platform.python_version()}", *sorted(versions)])
    return (
        f"{models[0] if models else platform.machine()}, {os.cpu_count()} cores, {memory:.0f} GB, "
        f"{platform.system()}; one thread unless stated. {software}."
    )
