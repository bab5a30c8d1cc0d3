"""The tests and tables of a fit that the command line and configs give beside its summary."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import partial
from typing import Any

import pandas as pd

from qdsl.results.fit import Fit

ASKED = ("test", "test_constant", "effects")  # each is a flag and a config key
TEST_FIELDS = ("terms", "taus", "statistic", "df_num", "df_den", "p_value", "inference")


def asked_for(
    fit: Fit, asked: Mapping[str, Any], inference: Mapping[str, Any]
) -> Iterator[tuple[str, Callable[[], Any]]]:
    """By name, how to compute each test or table of `ASKED` that is wanted."""
    testing = without_level(inference)
    if asked.get("test"):
        yield "test", partial(fit.test, asked["test"], **testing)
    if asked.get("test_constant"):
        yield "test_constant", partial(fit.test_constant, **testing)
    if asked.get("effects"):
        yield "effects", partial(_effects, fit, asked["effects"], inference)


def without_level(inference: Mapping[str, Any]) -> dict[str, Any]:
    """Tests have no confidence level."""
    return {key: value for key, value in inference.items() if key != "level"}


def _effects(fit: Fit, terms: Sequence[str], inference: Mapping[str, Any]) -> pd.DataFrame:
    return pd.concat([fit.effects(term, **inference) for term in terms], ignore_index=True)


def standing_tables(fit: Fit) -> Iterator[tuple[str, pd.DataFrame]]:
    """`glance` and `evidence`, where the fit has them, with their index as a column."""
    from qdsl.inference.measures import fit_measures

    if fit._training is not None:
        yield "glance", fit_measures(fit._record, fit._training).reset_index()
    if fit._record.model.options.select:
        yield "evidence", fit.evidence().reset_index()
