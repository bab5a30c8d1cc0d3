"""Where a script's plots go: the file that `png()` or `pdf()` opens, or else `Rplots.pdf`."""

from __future__ import annotations

import io
from pathlib import Path
from typing import TYPE_CHECKING

from qdsl.errors import QdslError
from qdsl.files import write_atomically
from qdsl.frontends.figures import check_figure_name
from qdsl.frontends.scripts.binding import completed
from qdsl.frontends.scripts.lazy_values import Kind, Value, nothing
from qdsl.frontends.scripts.scope import Function, Scope
from qdsl.syntax.tree import Apply
from qdsl.syntax.values import above, bind, one_of

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_DEFAULT_FILE, _INCHES, _PIXELS_PER_INCH = "Rplots.pdf", 7.0, 72.0
_PER_INCH = {"in": 1.0, "cm": 2.54, "mm": 25.4}
_SMALLEST, _LARGEST = 1.5, 40.0  # inches
_SHARP, _SHARPEST = 150.0, 1200.0  # dots per inch


class Device:
    """Its pages are drawn as the script runs, and written when it is closed."""

    def __init__(
        self, path: Path, size: tuple[float, float] | None = None, resolution: float = _SHARP
    ) -> None:
        self.path, self._size, self._resolution = path, size, resolution
        self._pages: list[Figure] = []
        self._axes: Axes | None = None
        self._panels, self._free = (1, 1), 0

    def divide(self, rows: int, columns: int) -> None:
        self._panels, self._free = (rows, columns), 0

    def add(self, figure: Figure) -> None:
        if self._size:
            figure.set_size_inches(self._size)
        self._pages.append(figure)
        self._axes, self._free = figure.axes[0], 0

    def new_axes(self) -> Axes:
        from qdsl.presentation.plots import canvas

        count = self._panels[0] * self._panels[1]
        if not self._free:
            self._pages.append(canvas.new_figure(*self._size or (_INCHES, _INCHES)))
            self._free = count
        self._free -= 1
        self._axes = canvas.styled(self._pages[-1].add_subplot(*self._panels, count - self._free))
        return self._axes

    @property
    def axes(self) -> Axes:
        if self._axes is None:
            raise QdslError("there is no plot to add to")
        return self._axes

    def close(self) -> None:
        """A PDF holds every page, and any other file the last, as in R."""
        from matplotlib.backends.backend_pdf import PdfPages

        if not self._pages:
            return
        content, kind = io.BytesIO(), self.path.suffix[1:].lower()
        if kind == "pdf":
            with PdfPages(content) as document:
                for page in self._pages:
                    document.savefig(page)
        else:
            self._pages[-1].savefig(content, format=kind, dpi=self._resolution)
        write_atomically(self.path, content.getvalue())


def current(scope: Scope) -> Device:
    workspace = scope.workspace
    if not workspace.devices:
        path = workspace.file.with_name(_DEFAULT_FILE)
        workspace.check_output(path)
        workspace.devices.append(Device(path))
    device: Device = workspace.devices[-1]
    return device


def _opener(in_pixels: bool) -> Function:
    def open_device(scope: Scope, call: Apply) -> Value:
        size = scope.plain(above(1, inclusive=True))
        readers = {"filename": scope.output, "width": size, "height": size}
        if in_pixels:
            readers |= {"units": scope.plain(one_of("px", *_PER_INCH)), "res": size}
        given = bind(completed(call, readers), readers, positional=3, required=1)
        check_figure_name(given["filename"])
        units = given.get("units", "px" if in_pixels else "in")
        is_sized = "width" in given or "height" in given
        resolution = min(given.get("res", _PIXELS_PER_INCH if is_sized else _SHARP), _SHARPEST)
        per_inch = _PER_INCH.get(units) or resolution
        width, height = (
            min(max(given[side] / per_inch, _SMALLEST), _LARGEST) if side in given else _INCHES
            for side in ("width", "height")
        )
        inches = (width, height) if is_sized else None
        scope.workspace.devices.append(Device(given["filename"], inches, resolution))
        return nothing()

    return open_device


def dev_off(scope: Scope, call: Apply) -> Value:
    bind(call, {}, positional=0)
    if not scope.workspace.devices:
        return nothing()
    device = scope.workspace.devices.pop()
    scope.workspace.has_plot = bool(scope.workspace.devices)
    return scope.workspace.writing(device.path, device.close)


def closing(scope: Scope) -> list[Value]:
    """The steps that write the devices left open."""
    return [Value(Kind.NOTHING, device.close) for device in scope.workspace.devices]


FUNCTIONS: dict[str, Function] = {
    **dict.fromkeys(("png", "jpeg"), _opener(in_pixels=True)),
    **dict.fromkeys(("pdf", "svg"), _opener(in_pixels=False)),
    "dev.off": dev_off,
}
