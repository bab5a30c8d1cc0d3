"""A table that is too wide for its format, as several."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator
from dataclasses import replace

from qdsl.presentation.paper.grid import Grid


def in_pieces(grid: Grid, most: int) -> Iterator[Grid]:
    """Each with the terms and at most `most` columns of values. The notes follow the last."""
    owners = [number for number, (_, span) in enumerate(grid.models) for _ in range(span)]
    for start in range(0, len(owners), most):
        own = slice(start, start + most)
        yield replace(
            grid,
            models=tuple((grid.models[i][0], span) for i, span in Counter(owners[own]).items()),
            levels=grid.levels[own],
            terms=tuple(replace(line, cells=line.cells[own]) for line in grid.terms),
            measures=tuple(replace(line, cells=line.cells[own]) for line in grid.measures),
            notes=grid.notes if own.stop >= len(owners) else (),
        )
