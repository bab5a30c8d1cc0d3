"""The parts of a summary, and how they are set as text."""

from __future__ import annotations

import textwrap
from dataclasses import dataclass

from qdsl.presentation.words import printable, shorten, width

WIDTH = 100
_INDENT = 10
_LEAST_NAME = 16
_LEAST_REMARK = 16


@dataclass(frozen=True)
class Remark:
    text: str

    def lines(self) -> list[str]:
        return _wrap(self.text)


@dataclass(frozen=True)
class Table:
    """`kinds` has a letter per column.

    `t` is for text, `n` for a number, `e` for an estimate that stars may follow, and `s` for a
    strip of signs.
    """

    title: str
    header: tuple[str, ...]
    kinds: str
    rows: tuple[tuple[str, ...], ...]
    notes: tuple[str, ...] = ()

    @property
    def split_rows(self) -> list[list[tuple[str, str]]]:
        """Each cell, and apart from it what stands to the right of an estimate's last digit."""
        return [
            [
                _split(cell) if kind == "e" else (cell, "")
                for cell, kind in zip(row, self.kinds, strict=True)
            ]
            for row in self.rows
        ]

    def lines(self) -> list[str]:
        columns = zip(zip(self.header, *self.rows, strict=True), self.kinds, strict=True)
        cells = [_aligned(column) if kind == "e" else column for column, kind in columns]
        rows = [[printable(cell) for cell in row] for row in zip(*cells, strict=True)]
        widths = [max(map(width, column)) for column in zip(*rows, strict=True)]
        lines = _wrap(self.title)
        for number, part in enumerate(self._parts(widths)):
            own = [[row[column] for column in part] for row in rows]
            lines += [""] * (number > 0) + self._set(own, [widths[c] for c in part], part)
        return lines + [line for note in self.notes for line in _wrap(note, "  ", "  ")]

    def _parts(self, widths: list[int]) -> list[list[int]]:
        """Columns of numbers that are too many for the width continue below, under the names."""
        others, room = range(1, len(widths)), WIDTH - 2 - min(widths[0], 2 * _LEAST_NAME)
        for count in others if self.kinds[-1] in "ne" else ():
            size = -(-len(others) // count)
            parts = [others[start : start + size] for start in range(0, len(others), size)]
            if size == 1 or all(sum(widths[c] + 2 for c in part) <= room for part in parts):
                return [[0, *part] for part in parts]
        return [[0, *others]]

    def _set(self, rows: list[list[str]], widths: list[int], columns: list[int]) -> list[str]:
        widths, kinds, lines = self._fitted(widths), [self.kinds[c] for c in columns], []
        for row in rows:
            overflow: list[str] = []
            if kinds[-1] == "t":
                row[-1], *overflow = _wrap(row[-1], room=widths[-1]) or [""]
            lines.append(("  " + "  ".join(map(_padded, row, widths, kinds))).rstrip())
            lines += [" " * (sum(widths[:-1]) + 2 * len(widths)) + part for part in overflow]
        return lines

    def _fitted(self, widths: list[int]) -> list[int]:
        """Make room by wrapping a last column of text, then by cutting the names."""
        floors = [(-1, _LEAST_REMARK)] if self.kinds[-1] == "t" else []
        for column, floor in [(0, 2 * _LEAST_NAME), *floors, (0, _LEAST_NAME // 2)]:
            excess = sum(widths) + 2 * len(widths) - WIDTH
            widths[column] -= max(0, min(excess, widths[column] - floor))
        return widths


@dataclass(frozen=True, repr=False)
class Summary:
    """Prints as plain text, and shows as tables in a notebook."""

    _heading: tuple[tuple[str, str], ...]
    _blocks: tuple[Table | Remark, ...]

    def __str__(self) -> str:
        lines = [
            line
            for name, text in self._heading
            for line in _wrap(text, name.ljust(_INDENT), " " * _INDENT)
        ]
        for before, block in zip((None, *self._blocks), self._blocks, strict=False):
            if not (isinstance(before, Remark) and isinstance(block, Remark)):
                lines.append("")
            lines += block.lines()
        return "\n".join(lines)

    __repr__ = __str__

    def __contains__(self, text: str) -> bool:
        """Wherever the lines happen to break."""
        return " ".join(text.split()) in " ".join(str(self).split())

    def _repr_html_(self) -> str:
        from qdsl.presentation.templates import render

        return render("summary.html", heading=self._heading, blocks=self._blocks)


def _wrap(text: str, first: str = "", rest: str = "", room: int = WIDTH) -> list[str]:
    text = printable(text)
    while True:
        lines = textwrap.wrap(
            text, room, initial_indent=first, subsequent_indent=rest, break_on_hyphens=False
        )
        # textwrap counts characters, and some take two columns.
        if all(width(line) <= WIDTH for line in lines):
            return lines
        room -= 5


def _split(cell: str) -> tuple[str, str]:
    digits = cell.rstrip("*)]")
    return digits, cell[len(digits) :]


def _aligned(cells: tuple[str, ...]) -> tuple[str, ...]:
    """Padded so that the decimal points line up, or where there is none the last digits."""
    tails = [len(c) - c.rindex(".") if "." in c else len(_split(c)[1]) for c in cells]
    return tuple(c + " " * (max(tails) - tail) for c, tail in zip(cells, tails, strict=True))


def _padded(cell: str, room: int, kind: str) -> str:
    cell = shorten(cell, room)
    padding = " " * (room - width(cell))
    return padding + cell if kind in "ne" else cell + padding
