"""The tests and tables of a fit that the command line and configs give beside its summary."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from functools import partial
from inspect import signature
from typing import Any

import pandas as pd

from qdsl.arguments import RESULTS
from qdsl.results.fit import Fit

TEST_FIELDS = ("terms", "taus", "statistic", "df_num", "df_den", "p_value", "inference")


def asked_for(
    fit: Fit, asked: Mapping[str, Any], inference: Mapping[str, Any]
) -> Iterator[tuple[str, Callable[[], Any]]]:
    """By name, how to compute each of `RESULTS` that is wanted."""
    for name in filter(asked.get, RESULTS):
        yield name, partial(_result, getattr(fit, name), asked[name], inference)


def _result(method: Callable[..., Any], value: Any, inference: Mapping[str, Any]) -> Any:
    call = partial(method, **taken_by(method, inference))
    if isinstance(value, list) and "term" in signature(method).parameters:  # one at a time
        return pd.concat(map(call, value), ignore_index=True)
    return call() if value is True else call(value)


def as_table(result: Any) -> pd.DataFrame:
    """A table as it is, and a test as one row."""
    if isinstance(result, pd.DataFrame):
        return result
    names = (*TEST_FIELDS, "method")
    values = [("test", result._title), *((name, getattr(result, name)) for name in names)]
    return pd.DataFrame(
        [{k: ", ".join(map(str, x)) if isinstance(x, tuple) else x for k, x in values}]
    )


def taken_by(function: Callable[..., Any], arguments: Mapping[str, Any]) -> dict[str, Any]:
    """Those that it has; a test, for one, has no confidence level."""
    return {name: arguments[name] for name in signature(function).parameters if name in arguments}


def standing_tables(fit: Fit) -> Iterator[tuple[str, pd.DataFrame]]:
    """`glance` and `evidence`, where the fit has them, with their index as a column."""
    from qdsl.inference.measures import fit_measures

    if fit._training is not None:
        yield "glance", fit_measures(fit._record, fit._training).reset_index()
    if fit._record.model.options.select:
        yield "evidence", fit.evidence().reset_index()
