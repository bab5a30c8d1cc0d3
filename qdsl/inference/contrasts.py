"""Weighted sums of coefficients, within a level or across levels."""

from __future__ import annotations

from collections.abc import Mapping
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from qdsl.arrays import Floats
from qdsl.compiler.reading import find_levels
from qdsl.compiler.record import Record
from qdsl.compiler.training import Training
from qdsl.errors import QdslError, did_you_mean, listing, warn
from qdsl.inference.assessment import Assessment, Statistics, assess
from qdsl.inference.estimability import aliasing_of
from qdsl.inference.intervals import undetermined


def contrast_table(
    record: Record,
    training: Training | None,
    weights: Mapping[str, float],
    tau: Any,
    se: str | None,
    **arguments: Any,
) -> pd.DataFrame:
    """See `Fit.contrast`."""
    given, names = _checked(weights, "weights", '{"a": 1, "b": -1}'), record.recipe.layout.names
    whole, label = np.zeros(len(names)), _written(given)
    for name, weight in given.items():
        if name not in names:
            own = [each for each in names if each.startswith(f"{name}[")]
            hint = did_you_mean(str(name), names) or f"it has {listing(names)}"
            hint = f"name its columns: {listing(own)}" if own else hint
            raise QdslError(f"the model has no coefficient `{name}`", hint=hint)
        whole[names.index(name)] = weight
    taus, places, across = _levels(record, tau)
    purpose: Any = "coefficients" if across is None else "equal"
    assessment = assess(record, training, se, arguments, purpose, None if tau is None else places)
    estimates, request = assessment.estimates, assessment.uncertainty.request
    if left := [names[j] for j in np.setdiff1d(np.flatnonzero(whole), estimates.columns)]:
        raise QdslError(f"the refit has no {listing(left)}", hint="`debiased` takes any candidate")
    contrast = whole[None, estimates.columns]
    if across is None:
        statistics = assessment.statistics(contrast, [label], bands=tau is None)
    else:
        statistics, places = _across(assessment, contrast, label, places, across), np.zeros(1, int)
    numbers = {key: values[places, 0] for key, values in statistics.numbers.items()}
    messages = [*statistics.gaps, *undetermined(record, estimates), *statistics.warnings]
    aliasing = aliasing_of(record, training)
    if aliasing and aliasing.violated(aliasing.of_contrast(whole, record.recipe)):
        numbers, messages = dict.fromkeys(numbers, np.nan), [aliasing.message([label])]
    for message in messages:
        warn(message)
    table = pd.DataFrame({"tau": taus, "term": label, **numbers})
    table.attrs["method"] = assessment.uncertainty.method
    return table.assign(inference=request.label) if request.label else table


def _levels(record: Record, tau: Any) -> tuple[Any, Any, Floats | None]:
    """The column `tau`, the places of the levels, and their weights if they are summed."""
    if isinstance(tau, str):
        if tau != "mean":
            hint = 'give a level, "mean", or weights such as {0.9: 1, 0.1: -1}'
            raise QdslError(f"`tau` cannot be {tau!r}", hint=hint)
        count = len(record.taus)
        weights = np.ones(count)
        if record.exact and count > 1:  # a step function: each value lasts to the next breakpoint
            weights = np.diff(record.taus, append=record.taus[-1])
        return ["mean"], np.arange(count), weights / weights.sum()
    if not isinstance(tau, Mapping | pd.Series):
        return *find_levels(record, tau), None
    given = _checked(tau, "tau", "{0.9: 1, 0.1: -1}")
    try:
        levels = [float(key) for key in given]  # a script's names are text
    except (TypeError, ValueError):
        raise QdslError(f"the keys of `tau` must be levels, not {listing(list(given))}") from None
    places = np.array([find_levels(record, level)[1][0] for level in levels])
    return [_written(given)], places, np.array(list(given.values()))


def _across(
    assessment: Assessment, contrast: Floats, label: str, places: Any, weights: Floats
) -> Statistics:
    uncertainty = assessment.uncertainty
    estimate = weights @ assessment.estimates.of(contrast)[places, 0]
    summed = np.bincount(assessment.nearest[places], weights, len(uncertainty.estimates.taus))
    known = np.isfinite(uncertainty.errors(contrast))
    # Where `local()` left the terms out they are zero, without error.
    used = (summed != 0) & uncertainty.estimates.involves(contrast)[:, 0]
    joint = uncertainty.joint(contrast)[np.ix_(used, used)]
    variance, gaps = summed[used] @ joint @ summed[used], uncertainty.gaps(contrast, [label], known)
    if variance <= 1e-12 * summed[used] ** 2 @ joint.diagonal():
        variance, gaps = np.nan, [*gaps, f"the model fixes `{label}` to be equal at these levels"]
    error, first = np.sqrt(variance), slice(0, 1)
    margin = uncertainty.critical[0, 0] * error
    numbers = {
        "estimate": estimate,
        "std_error": error,
        "conf_low": estimate - margin,
        "conf_high": estimate + margin,
        "p_value": uncertainty.p_values(np.array(estimate / error), first),
    }
    numbers = {key: np.reshape(value, (1, 1)) for key, value in numbers.items()}
    return Statistics(numbers, gaps, uncertainty.warnings(contrast, [label], known))


def _checked(weights: object, name: str, example: str) -> dict[Any, float]:
    given = dict(weights.items()) if isinstance(weights, Mapping | pd.Series) else {}
    if not (
        all(isinstance(w, Real) and np.isfinite(float(w)) for w in given.values())
        and any(given.values())
    ):
        message = f"`{name}` must map names to numbers, not all of them zero"
        raise QdslError(message, hint=f"give it as in {example}")
    return {key: float(weight) for key, weight in given.items() if weight}


def _written(weights: Mapping[Any, float]) -> str:
    """Such as `a - 0.5*b`."""
    parts = (
        f"{'-' if weight < 0 else '+'} {'' if abs(weight) == 1 else f'{abs(weight):g}*'}{name}"
        for name, weight in weights.items()
    )
    return " ".join(parts).removeprefix("+ ")
