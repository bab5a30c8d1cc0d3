"""How a script's values print."""

from __future__ import annotations

from typing import Any

import pandas as pd

from qdsl.frontends.batch import as_text
from qdsl.frontends.scripts.objects import Fields, Matrix, is_factor, labels, names_of, word_of
from qdsl.frontends.terminal import show

_WIDTH, _MOST_SHOWN = 100, 1000
_TYPED_DIGITS = 12  # a number this short was probably typed, and is printed whole


class Console:
    def __init__(self) -> None:
        self.digits = 7
        self._line = ""  # what `cat()` has written since the last line end

    def write(self, text: str) -> None:
        done, end, self._line = (self._line + text).rpartition("\n")
        if end:
            show(done + end)

    def print(self, result: Any, digits: int | None = None) -> None:
        text = shown(result, digits or self.digits)
        self.write(text if text.endswith("\n") else text + "\n")

    def close(self) -> None:
        self.write("\n" if self._line else "")


def shown(result: Any, digits: int = 7) -> str:
    match result:
        case Fields(text=str() as text):
            return text
        case Fields():
            return "\n\n".join(f"${name}\n{shown(x, digits)}" for name, x in result.parts.items())
        case Matrix():
            return _matrix(result, digits)
        case pd.Series():
            return _vector(result, digits)
    return as_text(result)


def _word(value: Any, digits: int) -> str:
    typed = (
        isinstance(value, float) and digits >= 7 and float(f"{value:.{_TYPED_DIGITS}g}") == value
    )
    return word_of(value, max(_TYPED_DIGITS, digits) if typed else digits)


def _vector(x: pd.Series, digits: int) -> str:
    words = [_word(value, digits) for value in x.iloc[:_MOST_SHOWN].tolist()]
    lines = [" ".join(words) if words else "NULL"]
    if (names := names_of(x)) is not None:
        heads = labels(names[:_MOST_SHOWN])
        width = max(map(len, words + heads))
        step = max(1, _WIDTH // (width + 1))
        lines = [
            " ".join(word.rjust(width) for word in row[start : start + step])
            for start in range(0, len(words), step)
            for row in (heads, words)
        ]
    if len(x) > _MOST_SHOWN:
        lines.append(f"and {len(x) - _MOST_SHOWN:,} more")
    if is_factor(x):
        lines.append("Levels: " + " ".join(labels(x.cat.categories[:_MOST_SHOWN])))
    return "\n".join(lines)


def _matrix(matrix: Matrix, digits: int) -> str:
    frame = pd.DataFrame(matrix)
    if frame.index.equals(pd.RangeIndex(len(frame))):
        frame.index = pd.RangeIndex(1, len(frame) + 1)
    if isinstance(frame.columns, pd.RangeIndex):
        frame.columns = [f"[,{i + 1}]" for i in range(frame.shape[1])]
    return str(
        frame.to_string(
            max_rows=200,
            min_rows=20,
            line_width=_WIDTH,
            na_rep="NA",
            float_format=lambda value: word_of(float(value), digits),
        )
    )
