"""The results as a Markdown table."""

from __future__ import annotations

import os
import platform
import re
from collections.abc import Iterable
from pathlib import Path

import numpy as np

from benchmarks.speed.case import Run
from benchmarks.speed.measure import NoResult, Result, TooSlow
from qdsl.arrays import Floats

COLUMNS = ("Work", "Seconds", "Peak MB", "Result", "Beside", "Its time", "Its MB", "Its excess")
RELEASE_COLUMNS = ("Work", "Seconds", "The release's", "Its time over ours", "Peak MB", "Result")
_SLOWER = 1.1  # times the release, from which a row is marked
_EXACT = 1e-8  # a smaller excess is not printed

Outcome = tuple[Run, Result | NoResult]


def line(cells: Iterable[str]) -> str:
    return "| " + " | ".join(cell.replace("|", "/") for cell in cells) + " |"


def header(columns: tuple[str, ...]) -> str:
    return f"{line(columns)}\n{line(['---'] * len(columns))}"


def excess(result: Result, lowest: Floats | None) -> float | None:
    if result.objectives is None or lowest is None:
        return None
    return float(np.max(result.objectives / lowest - 1))


def rows(title: str, outcomes: list[Outcome]) -> str:
    """One case, with a line for each outcome after the first, which is qdsl's."""
    (_, first), *others = outcomes
    if isinstance(first, NoResult):
        return line([title, "", "", str(first), "", "", "", ""])
    results = [result for _, result in outcomes if isinstance(result, Result)]
    judged = [result.objectives for result in results if result.objectives is not None]
    lowest = np.min(judged, axis=0) if judged else None
    note = ", ".join(filter(None, [first.note, _excess(first, lowest)]))
    own = [title, _figure(first.seconds), f"{first.megabytes:,.0f}", note]
    peers = [_peer(run, result, first, lowest) for run, result in others] or [[""] * 4]
    return "\n".join(line([*([""] * 4 if k else own), *peer]) for k, peer in enumerate(peers))


def release_row(title: str, ours: Result | NoResult, released: Result | NoResult) -> str:
    """In the processor's seconds. Where the two differ, the release's figure is in brackets."""
    if isinstance(ours, NoResult):
        return line([title, "", "", "", "", str(ours)])
    seconds, peak = _figure(ours.processor_seconds), f"{ours.megabytes:,.0f}"
    if isinstance(released, NoResult):
        return line([title, seconds, str(released), "", peak, ours.note])
    ratio = released.processor_seconds / ours.processor_seconds
    verdict = f"{_figure(ratio)}x" + (" **slower**" if ratio * _SLOWER < 1 else "")
    note = ours.note if ours.note == released.note else f"{ours.note} ({released.note})"
    note = ", ".join(filter(None, [note, _excess(ours, released.objectives)]))
    peaks = f"{peak} ({released.megabytes:,.0f})"
    return line([title, seconds, _figure(released.processor_seconds), verdict, peaks, note])


def _peer(run: Run, result: Result | NoResult, first: Result, lowest: Floats | None) -> list[str]:
    if isinstance(result, TooSlow):
        return [run.label, f"over {_figure(result.limit / first.seconds)}x", "", ""]
    if isinstance(result, NoResult):
        return [run.label, str(result), "", ""]
    named = result.setting and run.adapter not in ("qdsl", "command")
    label = f"{run.label} ({result.setting})" if named else run.label
    ratio = f"{_figure(result.seconds / first.seconds)}x"
    return [label, ratio, f"{result.megabytes:,.0f}", _excess(result, lowest)]


def _excess(result: Result, lowest: Floats | None) -> str:
    worst = excess(result, lowest) or 0.0
    return f"+{worst:.0e}" if worst > _EXACT else ""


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
