"""The pass that types a table's columns, whatever format, folder or library it came from."""

from __future__ import annotations

from contextlib import suppress

import pandas as pd

from qdsl.files.body import Body
from qdsl.files.cells import as_factor
from qdsl.files.delimited import typed_cells
from qdsl.files.doubts import doubt_repeated_names
from qdsl.files.options import Options
from qdsl.files.value_labels import Coded, with_factors

Source = Body | Coded | pd.DataFrame  # cells of text, codes with labels, or columns that come with types


def typed_table(source: Source, name: str, options: Options) -> pd.DataFrame:
    if isinstance(source, Body):
        frame = typed_cells(source, options)
    elif isinstance(source, Coded):
        codes = _without(source.codes, options.missing)
        frame = with_factors(codes, source.labels, options.missing)
    else:
        frame = _without(source, options.missing)
    doubt_repeated_names(frame, name)
    for position in options.factor_positions(list(frame.columns), name):
        frame.isetitem(position, as_factor(frame.iloc[:, position]))
    return frame


def _without(frame: pd.DataFrame, missing: list[str]) -> pd.DataFrame:
    """`frame` with these values missing, whether it holds them as text or as numbers."""
    values: list[object] = list(missing)
    for spelling in missing:
        with suppress(ValueError):
            values.append(float(spelling))
    return frame.mask(frame.isin(values)) if missing else frame
