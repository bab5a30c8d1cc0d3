"""Coefficients of a logged response as ratios, such as the time ratios of `Surv`."""

from __future__ import annotations

import math

import numpy as np
import pandas as pd

from qdsl.compiler.record import Record
from qdsl.design.evaluation import unwrapped
from qdsl.errors import QdslError
from qdsl.ir.expressions import Call

_LIMITS = ("estimate", "conf_low", "conf_high", "band_low", "band_high")
_BASES = {"log": math.e, "log1p": math.e, "log2": 2.0, "log10": 10.0}
_NOT_LOGS = ("sqrt", "exp", "abs", "scale")


def log_base(record: Record, exponentiate: object) -> float | None:
    """Of the response's logarithm, and e for a column that may hold one. None if not asked."""
    if not isinstance(exponentiate, bool | np.bool_):
        raise QdslError(f"`exponentiate` cannot be {exponentiate!r}", hint="give True or False")
    if not exponentiate:
        return None
    response = unwrapped(record.recipe.response.value)
    if record.recipe.log_time or not isinstance(response, Call):
        return math.e
    if response.function in _NOT_LOGS:
        message = (
            f"`exponentiate` gives ratios for a logarithm, and not for `{response.function}()`"
        )
        raise QdslError(message, hint="`effects` can answer on the scale of the response")
    return _BASES.get(response.function, math.e)


def exponentiated(table: pd.DataFrame, base: float | None) -> pd.DataFrame:
    """`std_error` follows by the delta method. The p-values test a ratio of 1."""
    if base is None:
        return table
    with np.errstate(over="ignore"):
        ratios = {name: base ** table[name] for name in _LIMITS if name in table}
    if "std_error" in table:
        ratios["std_error"] = table["std_error"] * ratios["estimate"] * np.log(base)
    return table.assign(**ratios)
