"""Plots written to files."""

from __future__ import annotations

import io
from pathlib import Path
from typing import TYPE_CHECKING

from qdsl.errors import QdslError
from qdsl.files import write_atomically

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_FORMATS = (".png", ".svg", ".pdf", ".jpg", ".jpeg")
_DOTS_PER_INCH = 150


def check_figure_name(path: Path) -> None:
    if path.suffix.lower() not in _FORMATS:
        hint = "end the name in .png, .svg, .pdf or .jpg"
        raise QdslError(f"`{path.name}` does not name a picture format", hint=hint)


def write_figure(figure: Figure, path: Path) -> None:
    content = io.BytesIO()
    figure.savefig(content, format=path.suffix[1:].lower(), dpi=_DOTS_PER_INCH)
    write_atomically(path, content.getvalue())
