"""What `read.csv` and its kin make of a file that R's do not."""

from __future__ import annotations

import io
import re
import warnings
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from qdsl.errors import QdslWarning
from qdsl.files.dispatch import read_content
from qdsl.files.options import Options
from qdsl.files.source import read_bytes, unpacked
from qdsl.frontends.scripts.differences import unlike_r

_FIRST_ROWS = 1000  # whose cells are compared


def tell_of_reading(
    path: Path, frame: pd.DataFrame, has_names: bool, options: Options, sep: str
) -> None:
    content = unpacked(read_bytes(path), str(path))[0]
    if not has_names and re.match(rb'(\xef\xbb\xbf)?("")?[,;\t]', content):
        unlike_r("the unnamed first column gives row names, not a column `X`. Say `row.names = 1`")
    _tell_of_layout(content, frame, options, options.sep or sep)
    gaps = [
        name
        for position, (name, dtype) in enumerate(frame.dtypes.items())
        if dtype.kind == "O" and frame.iloc[:, position].hasnans
    ]
    if not gaps or "" in options.missing:
        return
    with warnings.catch_warnings(action="ignore", category=QdslWarning):  # they have been given
        written = read_content(content, str(path), replace(options, na=None), as_text=gaps)
    for name in gaps:
        cells = written[name].fillna("").to_numpy()[frame[name].isna().to_numpy()]
        if kept := set(cells.tolist()) - {"NA", *options.missing}:
            spellings = ", ".join(f'"{cell}"' for cell in ["NA", *sorted(kept)])
            unlike_r(
                f'"{min(kept)}" in the text of `{name}` is missing. To say so, add '
                f"`na.strings = c({spellings})`"
            )


def _tell_of_layout(content: bytes, frame: pd.DataFrame, options: Options, sep: str) -> None:
    """R detects nothing, so it sees the cells that a plain reader does."""
    try:
        plain = pd.read_csv(
            io.BytesIO(content),
            sep=r"\s+" if sep == " " else sep,
            skiprows=options.skip,
            nrows=_FIRST_ROWS,
            dtype=object,
            na_filter=False,
            encoding=options.encoding,
            encoding_errors="replace",
        )
    except ValueError:
        plain = pd.DataFrame()
    if plain.shape[1] not in (frame.shape[1], frame.shape[1] + (frame.index.dtype.kind != "i")):
        if not plain.columns.astype(str).str.startswith("Unnamed: ").any():
            unlike_r("the separator and the header were detected. To say them, add `sep` or `skip`")
        return
    places = np.flatnonzero([dtype.kind in "if" for dtype in frame.dtypes])
    if options.thousands or not len(places):
        return
    # All columns at once, since a table of genes has thousands.
    grid = plain.to_numpy(object)[:, places - frame.shape[1]]
    cells = pd.Series(grid.ravel(order="F"), dtype=object).dropna().str.strip()
    missing = {"", *(options.missing if options.na else ["NA"])}
    cells = cells[~cells.isin(missing) & (cells.str.lower() != "nan")]
    numbers = pd.to_numeric(cells.str.replace(options.decimal or ".", "."), errors="coerce")
    if len(odd := cells[numbers.isna()]):
        name = frame.columns[places[odd.index[0] // len(grid)]]
        unlike_r(f'`{name}` holds numbers, despite "{odd.iloc[0]}"')
