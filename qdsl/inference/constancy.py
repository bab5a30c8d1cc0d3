"""The Wald test that slopes are the same at all levels (Koenker and Bassett 1982)."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from scipy.special import fdtrc

from qdsl.arrays import Floats, Ints
from qdsl.compiler.explanation import describe_levels
from qdsl.compiler.plan import Plan
from qdsl.compiler.record import Record
from qdsl.compiler.training import Training, require
from qdsl.design import Layout
from qdsl.errors import QdslError, did_you_mean, listing, warn
from qdsl.inference.bootstrap import Draws
from qdsl.inference.request import read_request
from qdsl.inference.sandwich import inverse
from qdsl.inference.standard_errors import Uncertainty
from qdsl.inference.target import Target, find_target

_MOST_LISTED = 9  # more levels than this are thinned like an interval
_MOST_SPREAD = 5
_SPACING = 0.2  # closer levels add degrees of freedom but little information


@dataclass(frozen=True, repr=False)
class ConstancyTest:
    """An F test of equal slopes. `inference` says how it treats selection, if there was any."""

    statistic: float
    p_value: float
    df_num: int
    df_den: int
    taus: tuple[float, ...]
    terms: tuple[str, ...]
    method: str
    inference: str | None
    caveat: str | None

    def __repr__(self) -> str:
        label = f" ({self.inference})" if self.inference else ""
        lines = [
            f"Test of equal slopes at tau = {', '.join(f'{tau:.4g}' for tau in self.taus)}",
            f"terms: {listing(self.terms, 12)}",
            f"covariance: {self.method}",
            f"F = {self.statistic:.5g} on {self.df_num} and {self.df_den} degrees of freedom, "
            f"p = {self.p_value:.3g}{label}",
        ]
        return "\n".join([*lines, self.caveat] if self.caveat else lines)


def compare_slopes(
    record: Record,
    training: Training | None,
    terms: str | Iterable[str] | None,
    se: str | None,
    cluster: str | None,
    draws: int | None,
    split: bool,
) -> ConstancyTest:
    """See `Fit.test_constant`."""
    training, layout = require(training, "`test_constant`"), record.recipe.layout
    request = read_request(training, se, cluster, draws, split)
    target = find_target(record, training.plan, request, by_level=False)
    places = _tested_columns(layout, target, terms)
    target = target.at_levels(_tested_levels(training.plan, target))
    uncertainty = Uncertainty.of(target, request)
    missing = np.isnan(uncertainty.errors(np.eye(len(target.columns))[places]).sum(axis=1))
    statistic, df_num, df_den = _wald(uncertainty, places)
    remarks = uncertainty.explain_gaps(missing)
    if not remarks and np.isnan(statistic):
        remarks = ["the differences between the levels have a singular covariance"]
    for remark in remarks:
        statistic = np.nan
        warn(f"the test has no result, as {remark}")
    remarks += uncertainty.doubts(~missing)
    if len(target.taus) < len(record.taus):
        remarks.append(f"the test uses {len(target.taus)} of the {len(record.taus):,} levels")
    tested = np.unique(layout.term_of[target.columns[places]])
    return ConstancyTest(
        statistic,
        float(fdtrc(df_num, df_den, statistic)),
        df_num,
        df_den,
        tuple(target.taus.tolist()),
        tuple(layout.terms[term] for term in tested),
        request.method,
        request.label,
        uncertainty.caveat(remarks),
    )


def _wald(uncertainty: Uncertainty, places: Ints) -> tuple[float, int, int]:
    """F and its degrees of freedom."""
    target, source = uncertainty.target, uncertainty.source
    n_levels = len(target.taus)
    steps = np.kron(np.diff(np.eye(n_levels), axis=0), np.eye(len(places)))
    df_num = len(steps)
    df_den, factor = target.problem.n * n_levels - df_num, 1.0
    if isinstance(source, Draws):
        # Hotelling's distribution, as the covariance rests on this many independent pieces.
        pieces = int(source.counts.min())
        if target.groups is not None:
            pieces = min(pieces, target.n_units)
        if pieces <= df_num:
            raise QdslError(
                f"{df_num} differences cannot be tested with {pieces} "
                + ("usable draws" if pieces == source.counts.min() else "clusters")
                + f" at {describe_levels(target.taus)}",
                hint="test fewer `terms`, fit fewer or lower levels, or use more `draws`",
            )
        df_den, factor = pieces - df_num, (pieces - df_num) / (pieces - 1)
    differences = steps @ target.values[:, places].ravel()
    covariance = steps @ source.covariance(places) @ steps.T
    covariance[covariance.diagonal() <= target.rounding**2] = np.nan
    return float(factor * differences @ inverse(covariance) @ differences / df_num), df_num, df_den


def _tested_levels(plan: Plan, target: Target) -> Ints:
    taus: Floats = target.taus[np.isfinite(target.coefficients[:, 0])]
    if len(taus) < 2:
        raise QdslError(
            f"comparing slopes needs two or more identified levels, and there are {len(taus)}",
            hint="fit several, as in `tau=c(0.25, 0.5, 0.75)`",
        )
    if len(taus) <= _MOST_LISTED and not plan.procedure.levels.continuous:
        return np.arange(len(taus))
    count = np.clip(round(np.ptp(taus) / _SPACING) + 1, 2, _MOST_SPREAD)
    return np.unique(np.abs(taus[:, None] - np.linspace(taus[0], taus[-1], count)).argmin(axis=0))


def _tested_columns(layout: Layout, target: Target, terms: str | Iterable[str] | None) -> Ints:
    """Places among the target's columns."""
    varying = ~layout.shared[target.columns]
    varying[0] &= not layout.has_intercept
    if terms is not None:
        asked = (
            list(terms) if isinstance(terms, Iterable) and not isinstance(terms, str) else [terms]
        )
        named = np.zeros(len(varying), bool)
        for name in asked:
            own = np.isin(target.columns, _columns_named(layout, name))
            if not (own & varying).any():
                why = "has no slope that can vary" if own.any() else "was not selected"
                raise QdslError(f"`{name}` {why}", hint="leave it out of `terms`")
            named |= own
        varying &= named
    if not varying.any():
        raise QdslError(
            "there is no slope to compare across the levels",
            hint="the intercept, `const()` terms and terms that were not selected are not tested",
        )
    return np.flatnonzero(varying)


def _columns_named(layout: Layout, name: object) -> Ints:
    if isinstance(name, str) and name in layout.terms:
        return np.flatnonzero(layout.term_of == layout.terms.index(name))
    if isinstance(name, str) and name in layout.names:
        return np.array([layout.names.index(name)])
    hint = did_you_mean(str(name), layout.terms) or f"it has {listing(layout.terms)}"
    raise QdslError(f"the model has no term `{name}`", hint=hint)
