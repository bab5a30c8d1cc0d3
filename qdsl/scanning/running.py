"""A scan from its models to its long table."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import pandas as pd
from scipy.stats import false_discovery_control

from qdsl.design.outcomes import each_outcome
from qdsl.errors import QdslError, listing, warn
from qdsl.features.joined import Joined
from qdsl.ir.model import Model
from qdsl.methods.selection.error_rates import adjusted
from qdsl.runtime.memory import require_numbers
from qdsl.runtime.parallel import parallel_map
from qdsl.runtime.process import one_blas_thread
from qdsl.runtime.progress import track
from qdsl.scanning.blocks import Work, test_block
from qdsl.scanning.candidates import Division, divide
from qdsl.scanning.outcomes import Outcome, Tested, test_coded

_SINGLE_PRECISION_FROM = 1e8  # subjects times tests
_NUMBERS_PER_TEST = 30  # held at once while the table is made
_PATTERN_BELOW = 0.05


def run_scan(model: Model, data: Joined) -> pd.DataFrame:
    models = each_outcome(model, data.header)
    division = divide(list(models.values()), data)
    count = len(models) * sum(len(features) for _, features in division.numeric)
    require_numbers(
        count * _NUMBERS_PER_TEST, f"a table of {count:,} tests", "scan fewer outcomes at a time"
    )
    precision = np.float32 if count * len(data) >= _SINGLE_PRECISION_FROM else np.float64
    with one_blas_thread:
        outcomes, found = _fit_covariates(models, division, precision)
        strict = model.options.missing == "error"
        for source, features in division.numeric:
            work = Work(source, list(outcomes.values()), strict)
            for block in parallel_map(test_block, work, source.blocks(features), "scan"):
                for name, tested in zip(outcomes, block, strict=True):
                    found[name].append(tested)
    table = pd.concat([_rows(name, parts) for name, parts in found.items()], ignore_index=True)
    return _with_error_rates(table)


def _fit_covariates(
    models: Mapping[str, Model], division: Division, precision: type[np.floating]
) -> tuple[dict[str, Outcome], dict[str, list[Tested]]]:
    """With the tests of the coded candidates. An outcome that fails costs only itself."""
    outcomes, found, failures = {}, {}, []
    warned: dict[str, list[str]] = {}
    for name, model in track(list(models.items()), "outcomes"):
        model = replace(model, terms=division.covariates, options=replace(model.options, sets=None))
        try:
            outcome = Outcome.of(model, division.frame, precision)
            coded = [test_coded(model, division.frame, terms) for terms in division.coded]
        except QdslError as error:
            failures.append(error)
            messages = [f"it was left out, since {error.message}"]
        else:
            outcomes[name], found[name] = outcome, [tested for tested, _ in coded]
            more = [message for _, own in coded for message in own]
            # The table counts the rows of each candidate.
            messages = [*outcome.warnings, *(text for text in more if "missing values" not in text)]
        for message in dict.fromkeys(messages):
            warned.setdefault(message, []).append(name)
    if not outcomes:
        raise failures[0]
    for message, names in warned.items():
        warn(message if len(names) == len(models) else f"{listing(names)}: {message}")
    return outcomes, found


def _rows(outcome: str, parts: list[Tested]) -> pd.DataFrame:
    """Strongest first."""
    log_p = np.concatenate([part.tests.log_p for part in parts])
    p_value, p_shift, p_tilt = np.exp(log_p.T)
    tilts = (log_p[:, 2] < log_p[:, 1]).astype(int)
    table = pd.DataFrame(
        {
            "outcome": outcome,
            "term": [term for part in parts for term in part.terms],
            "n_obs": np.concatenate([part.n_obs for part in parts]),
            "estimate": np.concatenate([part.tests.slopes for part in parts]),
            "p_value": p_value,
            "pattern": pd.Categorical.from_codes(
                np.where(p_value < _PATTERN_BELOW, tilts, -1), ["shift", "tilt"]
            ),
            "p_shift": p_shift,
            "p_tilt": p_tilt,
        }
    )
    return table.take(np.argsort(log_p[:, 0], kind="stable"))


def _with_error_rates(table: pd.DataFrame) -> pd.DataFrame:
    """Over all the tests that were made."""
    p_values = table["p_value"].to_numpy()
    tested = ~np.isnan(p_values)
    if not tested.all():
        warn(
            f"{np.count_nonzero(~tested):,} of {len(table):,} tests have no p-value, since the "
            "term or the outcome is constant, or the covariates determine it: "
            f"{listing(table['term'][~tested].unique())}"
        )
    rates = np.full((2, len(table)), np.nan)
    if tested.any():
        rates[0, tested] = adjusted(p_values[tested], for_fdr=False)
        rates[1, tested] = false_discovery_control(p_values[tested])
    place = table.columns.get_loc("p_value") + 1
    table.insert(place, "q_value", rates[1])
    table.insert(place, "p_adjusted", rates[0])
    return table
