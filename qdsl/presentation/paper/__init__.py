"""The table for a paper: terms by levels and models, as text or in a document's format."""

from __future__ import annotations

from dataclasses import dataclass
from os import PathLike

from qdsl.presentation.paper import formats
from qdsl.presentation.paper.grid import Grid


@dataclass(frozen=True, repr=False)
class PaperTable:
    """Prints as plain text, shows in a notebook, and is written by `save`."""

    _grid: Grid

    def save(self, path: str | PathLike[str]) -> None:
        """Write `.tex`, `.html`, `.md`, `.docx`, `.xlsx` or `.csv`, by the end of the name."""
        formats.write(self._grid, path)

    def __str__(self) -> str:
        return formats.as_text(self._grid)

    __repr__ = __str__

    def _repr_html_(self) -> str:
        return formats.as_html(self._grid)
