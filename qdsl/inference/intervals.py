"""The table of coefficients with their intervals, their covariance, and bands for splines."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from qdsl.arrays import Floats
from qdsl.compiler import reading
from qdsl.compiler.record import Record
from qdsl.compiler.training import Training
from qdsl.errors import QdslError, listing, warn
from qdsl.inference.assessment import Assessment, assess
from qdsl.inference.estimates import Estimates
from qdsl.inference.request import requested

_LARGEST_COVARIANCE = 5000  # rows, which take 200 MB


@dataclass(frozen=True, eq=False)
class Inference:
    table: pd.DataFrame
    method: str
    caveat: str | None
    doubts: tuple[str, ...]  # the parts of `caveat` that the table does not show
    level: float
    _record: Record = field(repr=False)
    _assessment: Assessment = field(repr=False)

    def smooth_band(self, name: str, values: ArrayLike) -> tuple[Floats, Floats, Floats]:
        """The curve of `s(name)` and its pointwise limits, each (levels, values)."""
        record, columns = self._record, self._assessment.estimates.columns
        spline = record.recipe.splines[str(reading.spline_curve(record, name, values).index.name)]
        basis, own = spline.basis(np.ravel(values)), np.isin(columns, spline.columns)
        if own.sum() < len(spline.columns):
            estimate = np.full((len(record.taus), len(basis)), np.nan)
            return estimate, estimate.copy(), estimate.copy()
        contrasts = np.zeros((len(basis), len(columns)))
        contrasts[:, own] = basis
        numbers = self._assessment.statistics(contrasts, [name] * len(basis)).numbers
        return numbers["estimate"], numbers["conf_low"], numbers["conf_high"]


def infer(
    record: Record, training: Training | None, se: str | None = None, **arguments: Any
) -> Inference:
    """See `Fit.tidy`."""
    with requested(training, se, arguments) as (training, request):
        assessment = assess(record, training, request)
        estimates = assessment.estimates
        names = column_names(record, estimates)
        statistics = assessment.statistics(np.eye(len(names)), names, bands=True)
    gaps = statistics.gaps + undetermined(record, estimates)
    for message in gaps:
        warn(message)
    table = _table(record, estimates, statistics.numbers)
    if request.label:
        table["inference"] = request.label
    doubts, caveat = statistics.doubts, assessment.uncertainty.caveat(gaps + statistics.doubts)
    return Inference(
        table, request.method, caveat, tuple(doubts), request.level, record, assessment
    )


def covariance_table(
    record: Record,
    training: Training | None,
    tau: ArrayLike | None,
    se: str | None,
    **arguments: Any,
) -> pd.DataFrame:
    """See `Fit.vcov`."""
    taus, places = reading.find_levels(record, tau)
    with requested(training, se, arguments, intervals=False) as (training, request):
        assessment = assess(record, training, request, places)
    uncertainty, names = assessment.uncertainty, column_names(record, assessment.estimates)
    levels, columns = assessment.estimates.present[places].nonzero()
    if len(taus) > 1 and len(levels) > _LARGEST_COVARIANCE:
        raise QdslError(
            f"the covariance across {len(taus):,} levels would have {len(levels):,} rows",
            hint="give one level, or a few, as `tau`",
        )
    contrasts = np.eye(len(names))
    known = np.isfinite(uncertainty.errors(contrasts))
    for explain in (uncertainty.gaps, uncertainty.doubts):
        for message in explain(contrasts, names, known):
            warn(message)
    cells = assessment.nearest[places][levels] * len(names) + columns
    index = pd.Index([names[column] for column in columns], name="term")
    if len(taus) > 1:
        index = pd.MultiIndex.from_arrays([reading.tau_index(taus[levels]), index])
    return pd.DataFrame(uncertainty.joint(contrasts)[np.ix_(cells, cells)], index, index)


def column_names(record: Record, estimates: Estimates) -> list[str]:
    names = record.recipe.layout.names
    return [names[column] for column in estimates.columns.tolist()]


def undetermined(record: Record, estimates: Estimates) -> list[str]:
    if len(estimates.aliased) == 0:
        return []
    names = record.recipe.layout.names
    lost = np.union1d(estimates.aliased, estimates.columns[estimates.entangled])
    return [
        f"the rows of the refit do not determine {listing([names[j] for j in lost])} "
        "(collinear columns, or a factor level that they lack)"
    ]


def _table(record: Record, estimates: Estimates, statistics: dict[str, Floats]) -> pd.DataFrame:
    """One row per level and column present. Aliased columns get rows of NaN."""
    columns = np.concatenate([estimates.columns, estimates.aliased])
    order, padding = np.argsort(columns), ((0, 0), (0, len(estimates.aliased)))
    levels, places = np.pad(estimates.present, padding, constant_values=True)[:, order].nonzero()
    places, names = order[places], record.recipe.layout.names
    numbers = {
        name: np.pad(values, padding, constant_values=np.nan)[levels, places]
        for name, values in statistics.items()
    }
    terms = [names[column] for column in columns[places].tolist()]
    return pd.DataFrame({"tau": record.taus[levels], "term": terms, **numbers})
