"""Markdown tables of means with their Monte Carlo standard errors."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence

import numpy as np
import pandas as pd


def table(title: str, header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    lines = [header, ["---"] * len(header), *rows]
    return f"### {title}\n\n" + "\n".join(f"| {' | '.join(map(str, line))} |" for line in lines)


def by_method(results: pd.DataFrame) -> Iterator[tuple[str, pd.DataFrame]]:
    return iter(results.groupby("method", sort=False))


def mean(values: pd.Series, digits: int = 2) -> str:
    values = values.astype(float)
    return f"{values.mean():.{digits}f} ± {values.sem():.{digits}f}"


def percent(values: pd.Series) -> str:
    return mean(100.0 * values.astype(float), 1)


def median(values: pd.Series) -> str:
    """The error comes from the order statistics one binomial deviation to either side."""
    step = 0.5 / np.sqrt(len(values))
    low, middle, high = values.quantile([0.5 - step, 0.5, 0.5 + step])
    return f"{middle:.2f} ± {(high - low) / 2:.2f}"


def beside(ours: str, paper: object | None) -> str:
    return ours if paper is None else f"{ours} ({paper})"


def distance(values: pd.Series, paper: float, runs: int) -> float:
    """Ours less the paper's mean of `runs`, in standard errors of that difference."""
    if values.dtype == bool:
        pooled = (values.sum() + paper * runs) / (len(values) + runs)
        variance = pooled * (1 - pooled)
    else:
        variance = values.var()
    error = np.sqrt(variance * (1 / len(values) + 1 / runs))
    return float((values.mean() - paper) / max(error, 1e-12))


def marked(cell: str, values: pd.Series, paper: float, runs: int) -> str:
    """In bold if ours is over two standard errors from the paper's mean."""
    return f"**{cell}**" if abs(distance(values, paper, runs)) > 2 else cell


SELECTION = ["Exact, %", "Under-fitted, %", "True", "False"]


def selection_cells(runs: pd.DataFrame, paper: Sequence[object] | None = None) -> list[str]:
    """The columns of `SELECTION`, each beside the paper's figure."""
    ours = [percent(runs.exact), percent(runs.under), mean(runs["true"]), mean(runs["false"])]
    return ours if paper is None else list(map(beside, ours, paper))
