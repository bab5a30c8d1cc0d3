"""The cells of a paper's table, before any format."""

from __future__ import annotations

from dataclasses import dataclass


@dataclass(frozen=True)
class Cell:
    text: str = ""
    stars: str = ""
    value: float | None = None  # the number behind `text`, for a spreadsheet
    pattern: str = "General"  # with which a spreadsheet shows it as `text`


@dataclass(frozen=True)
class Line:
    label: str  # empty under a term's estimates
    cells: tuple[Cell, ...]


@dataclass(frozen=True)
class Grid:
    models: tuple[tuple[str, int], ...]  # each name, and the columns that it spans
    levels: tuple[str, ...]  # of each column
    terms: tuple[Line, ...]
    measures: tuple[Line, ...]
    notes: tuple[str, ...]
    numbers: tuple[tuple[object, ...], ...]  # the same in full: term, statistic, and the values

    @property
    def titles(self) -> list[str]:
        """Of the columns, for a format with one line of headings."""
        names = [name for name, span in self.models for _ in range(span)]
        if len(self.models) == 1:
            return [f"tau={level}" for level in self.levels]
        return [f"{name}, tau={level}" for name, level in zip(names, self.levels, strict=True)]
