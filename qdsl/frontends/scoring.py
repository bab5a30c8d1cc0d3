"""A table of predictions, as the command line and configs write it."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from qdsl.compiler.carried import kept_names, opened, with_id
from qdsl.design import as_frame
from qdsl.errors import QdslError, warn
from qdsl.features.joined import Joined
from qdsl.features.marks import marks_of
from qdsl.frontends.checks import Data, require_in_memory
from qdsl.results.fit import Fit
from qdsl.runtime.messages import with_warnings
from qdsl.syntax.options import read_value
from qdsl.syntax.values import numbers

OF_DISTRIBUTION = ("sf", "cdf", "mean")


def rows_to_score(
    fit: Fit, path: object, keep: Any, reading: Mapping[str, Any], outcome: bool = False
) -> Any:
    """The file's table. Columns that are only carried along are read as they are written."""
    recipe = fit._record.recipe
    read = [*recipe.inputs, *(column.name for column in recipe.response.columns() if outcome)]
    rows = opened(path, kept_names(keep), read, **reading)
    rows = as_frame(rows, [*read, *kept_names(keep)]) if isinstance(rows, Joined) else rows
    if isinstance(rows, pd.DataFrame) and marks_of(rows).id and rows.index.dtype.kind == "i":
        return rows.reset_index(drop=True)  # the gaps of unmatched subjects are no row names
    return rows


def scored(fit: Fit, rows: Data, asked: Mapping[str, Any]) -> pd.DataFrame:
    """`asked` holds arguments of `predict`, and values for the methods in `OF_DISTRIBUTION`."""
    arguments = {name: value for name, value in asked.items() if name not in OF_DISTRIBUTION}
    if isinstance(rows, pd.DataFrame):
        arguments["keep"] = with_id(kept_names(asked.get("keep")), rows)
    if "lambda" in arguments:
        arguments["lambda_"] = arguments.pop("lambda")
    wanted = {name: np.ravel(asked[name]) for name in OF_DISTRIBUTION if name in asked}
    if not wanted:
        return fit.predict(rows, **arguments)
    require_in_memory(rows, f"`{next(iter(wanted))}`")
    if "lambda" in asked:
        message = f"`{next(iter(wanted))}` is of the chosen fit, and `lambda` picks another"
        raise QdslError(message, hint="leave one out, or fit at that lambda")

    def columns() -> pd.DataFrame:
        law = fit.distribution(rows, **{k: asked[k] for k in ("unseen", "scale") if k in asked})
        parts = [
            getattr(law, name)(values).rename(columns=f"{name}({{:.10g}})".format)
            for name, values in wanted.items()
        ]
        return pd.concat([fit.predict(rows, **arguments), *parts], axis=1)

    table, messages = with_warnings(columns)
    for message in dict.fromkeys(messages):  # both read the same rows
        warn(message)
    return table


def has_row_names(table: Any) -> bool:
    return not table.index.equals(pd.RangeIndex(len(table)))


def listed_numbers(texts: list[str], name: str) -> tuple[float, ...]:
    """Of a flag that may be repeated, as in `--times 365,730`."""
    return numbers(read_value(f"c({', '.join(texts)})", name), name)


def scoring_flags(given: Mapping[str, Any], has_interval: bool) -> dict[str, Any]:
    for name in sorted(given.keys() - {"keep"}) if has_interval else ():
        raise QdslError(f"`--{name}` has no effect on `--interval`", hint="leave one out")
    listed = {name: listed_numbers(given[name], name) for name in OF_DISTRIBUTION if name in given}
    return {**given, **listed}
