"""The table of coefficients with their intervals, their covariance, and bands for splines."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from qdsl.arrays import Bools, Floats, Ints
from qdsl.compiler import reading
from qdsl.compiler.curve_reading import find_curves
from qdsl.compiler.record import Coefficients, Record
from qdsl.compiler.training import Training
from qdsl.errors import QdslError, listing, warn
from qdsl.inference.assessment import Assessment, assess
from qdsl.inference.curve_bands import curve_statistics
from qdsl.inference.estimability import aliasing_of
from qdsl.inference.estimates import Estimates
from qdsl.inference.factor_sandwich import reaches_every_level
from qdsl.inference.kinds.kind import Kind
from qdsl.inference.short_groups import warning_about_clustered_levels
from qdsl.inference.specification import Request
from qdsl.sparse import MixedMatrix

_LARGEST_COVARIANCE = 5000  # rows, which take 200 MB


@dataclass(frozen=True, eq=False)
class Inference:
    table: pd.DataFrame
    method: str
    caveat: str | None
    warnings: tuple[str, ...]  # the parts of `caveat` that the table does not show
    level: float
    _record: Record = field(repr=False)
    _assessment: Assessment = field(repr=False)

    def smooth_band(self, name: str, values: ArrayLike) -> tuple[Floats, Floats, Floats]:
        """The curve of `s(name)` and its pointwise limits, each (levels, values)."""
        record = self._record
        effect = find_curves(record, name)[0]
        numbers = curve_statistics(record, self._assessment, effect, np.ravel(values)).numbers
        return numbers["estimate"], numbers["conf_low"], numbers["conf_high"]

    def quantile_band(self, frame: pd.DataFrame) -> tuple[Floats, Floats, Floats]:
        """The quantiles of complete rows and their pointwise limits, each (levels, rows)."""
        recipe, assessment = self._record.recipe, self._assessment
        rows = recipe.rows(frame)
        contrasts = rows.X[:, assessment.estimates.columns]
        shifts = 0.0 if rows.offset is None else rows.offset
        numbers = assessment.statistics(
            contrasts, frame.index.tolist(), shifts, by_errors=True
        ).numbers
        values = (numbers[key] for key in ("estimate", "conf_low", "conf_high"))
        estimate, low, high = map(np.exp, values) if recipe.log_time else values
        return estimate, low, high

    @property
    def request(self) -> Request:
        return self._assessment.uncertainty.request

    @property
    def estimated(self) -> Record:
        """The record with the coefficients that the table describes, for measures of fit."""
        estimates = self._assessment.estimates
        coefficients = Coefficients(estimates.columns, estimates.coefficients)
        return replace(self._record, coefficients=coefficients, path=None, unique=None)

    @property
    def has_errors(self) -> bool:
        return self._assessment.uncertainty.kind.has_errors


def infer(
    record: Record,
    training: Training | None,
    se: str | None = None,
    large: bool = True,
    /,
    **arguments: Any,
) -> Inference:
    """See `Fit.tidy`. Without `large`, the table leaves out the levels of large factors."""
    assessment = assess(record, training, se, arguments)
    estimates, request = assessment.estimates, assessment.uncertainty.request
    is_large = record.recipe.layout.large
    skipped = _why_not_levels(training, assessment.uncertainty.kind) if large and training else None
    shown = ~is_large | large
    lost, reasons = _not_estimable(record, training, shown)
    wanted = ~is_large | (large and not skipped)
    places = np.flatnonzero((wanted & ~lost)[estimates.columns])
    names = column_names(record, estimates.columns[places])
    statistics = assessment.statistics(estimates.units(places), names, bands=True)
    gaps = (
        statistics.gaps
        + reasons
        + undetermined(record, estimates, shown)
        + ([skipped] if skipped else [])
    )
    for message in gaps:
        warn(message)
    table = _table(record, estimates, statistics.numbers, places, shown)
    table.loc[table["term"].isin(column_names(record, np.flatnonzero(lost))), "estimate"] = np.nan
    table.attrs["method"] = assessment.uncertainty.method
    if request.label:
        table["inference"] = request.label
    warnings = statistics.warnings
    if training and is_large.any() and request.groups is not None:
        warnings = warnings + warning_about_clustered_levels(training, request.groups)
    caveat = assessment.uncertainty.caveat(gaps + warnings)
    return Inference(
        table,
        assessment.uncertainty.method,
        caveat,
        tuple(warnings),
        request.confidence,
        record,
        assessment,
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
    assessment = assess(record, training, se, arguments, places=places, intervals=False)
    uncertainty, estimates = assessment.uncertainty, assessment.estimates
    shown = np.flatnonzero(~record.recipe.layout.large[estimates.columns])
    if len(shown) == 0:
        raise QdslError("`vcov` leaves large factors out, and the model has no other column")
    names = column_names(record, estimates.columns[shown])
    levels, columns = estimates.present[places][:, shown].nonzero()
    if len(taus) > 1 and len(levels) > _LARGEST_COVARIANCE:
        raise QdslError(
            f"the covariance across {len(taus):,} levels would have {len(levels):,} rows",
            hint="give one level, or a few, as `tau`",
        )
    contrasts = np.asarray(estimates.units(shown))
    known = np.isfinite(uncertainty.errors(contrasts))
    for explain in (uncertainty.gaps, uncertainty.warnings):
        for message in explain(contrasts, names, known):
            warn(message)
    lost, reasons = _not_estimable(record, training, ~record.recipe.layout.large)
    for message in reasons + undetermined(record, estimates):
        warn(message)
    unknown = lost[estimates.columns[shown]][columns]
    cells = assessment.nearest[places][levels] * len(names) + columns
    index = pd.Index([names[column] for column in columns], name="term")
    if len(taus) > 1:
        index = pd.MultiIndex.from_arrays([reading.tau_index(taus[levels]), index])
    joint = uncertainty.joint(contrasts)[np.ix_(cells, cells)]
    return pd.DataFrame(np.where(unknown | unknown[:, None], np.nan, joint), index, index)


def _not_estimable(
    record: Record, training: Training | None, shown: Bools
) -> tuple[Bools, list[str]]:
    """Those of the design's columns, and why."""
    aliasing = aliasing_of(record, training)
    if aliasing is None or not (lost := aliasing.coefficients & shown).any():
        return np.zeros(len(shown), bool), []
    return lost, [aliasing.message(column_names(record, np.flatnonzero(lost)))]


def column_names(record: Record, columns: Ints) -> list[str]:
    names = record.recipe.layout.names
    return [names[column] for column in columns.tolist()]


def _why_not_levels(training: Training, kind: Kind) -> str | None:
    """Why the levels of large factors get no errors, if they get none."""
    X, terms = training.plan.problem.sample.X, list(training.plan.recipe.layout.large_terms)
    if not isinstance(X, MixedMatrix) or kind.takes_draws:
        return None
    if not kind.has_errors:
        return f"`{kind.name}` skips the levels of {listing(terms)}; other methods do not"
    if reaches_every_level(X):
        return None
    return f"the levels of {listing(terms)} are too many for errors by a formula; `boot` gives them"


def undetermined(record: Record, estimates: Estimates, shown: Bools | None = None) -> list[str]:
    names = record.recipe.layout.names
    lost = np.union1d(estimates.aliased, estimates.columns[estimates.entangled])
    lost = lost if shown is None else lost[shown[lost]]
    if len(lost) == 0:
        return []
    return [
        f"the rows of the refit do not determine {listing([names[j] for j in lost])} "
        "(collinear columns, or a factor level that they lack)"
    ]


def _table(
    record: Record, estimates: Estimates, statistics: dict[str, Floats], known: Ints, shown: Bools
) -> pd.DataFrame:
    """One row per level and column that is present and shown.

    The statistics are of the places `known`. Aliased columns get rows of NaN.
    """
    columns, m = np.concatenate([estimates.columns, estimates.aliased]), len(estimates.columns)
    present = np.pad(estimates.present, ((0, 0), (0, len(columns) - m)), constant_values=True)
    order = np.argsort(columns)
    levels, places = (present & shown[columns])[:, order].nonzero()
    places, numbers = order[places], {}
    for name, values in statistics.items():
        whole = np.full(present.shape, np.nan)
        if name == "estimate":
            whole[:, :m] = np.where(estimates.entangled, np.nan, estimates.coefficients)
        whole[:, known] = values
        numbers[name] = whole[levels, places]
    terms = column_names(record, columns[places])
    return pd.DataFrame({"tau": record.taus[levels], "term": terms, **numbers})
