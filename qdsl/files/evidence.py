"""What the files of a folder show about the types of its columns, so that all are read alike."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, field

from qdsl.files.codes import collide


@dataclass
class Evidence:
    """Columns go by name, since the files may have them in different orders."""

    marks: set[tuple[str, str]] = field(default_factory=set)  # separator, proved decimal mark
    cells: dict[str, set[str]] = field(default_factory=dict)  # some values of each column
    texts: set[str] = field(default_factory=set)  # the columns that hold more than numbers
    codes: set[str] = field(default_factory=set)  # those whose numbers may be codes
    singles: set[str] = field(default_factory=set)  # those in single precision
    doubles: set[str] = field(default_factory=set)

    def decimal(self, sep: str) -> str | None:
        """The decimal mark of the files with this separator, if those that prove one agree."""
        proved = [mark for own, mark in self.marks if own == sep]
        return proved[0] if len(proved) == 1 else None


def pooled(found: Iterable[Evidence]) -> Evidence:
    """Only what can change the reading of a file is kept."""
    total = Evidence()
    for each in found:
        total.marks |= each.marks
        total.texts |= each.texts
        total.codes |= each.codes
        total.singles |= each.singles
        total.doubles |= each.doubles
        for name, cells in each.cells.items():
            total.cells.setdefault(name, set()).update(cells)
    total.codes = {name for name in total.codes if collide(total.cells.get(name, ()))}
    total.cells = {name: total.cells[name] for name in total.texts}
    total.singles = total.doubles = total.singles & total.doubles
    return total
