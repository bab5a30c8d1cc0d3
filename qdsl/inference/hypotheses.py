"""F tests that terms are zero, or that slopes are equal (Koenker and Bassett 1982)."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import orth
from scipy.special import fdtrc

from qdsl.arrays import Bools, Floats, Ints
from qdsl.compiler.explanation import describe_levels
from qdsl.compiler.plan import Plan
from qdsl.compiler.reading import find_levels
from qdsl.compiler.record import Record
from qdsl.compiler.training import Training
from qdsl.design import Layout
from qdsl.errors import QdslError, did_you_mean, listing, warn
from qdsl.inference.bootstrap import Draws
from qdsl.inference.ranks import RankScores
from qdsl.inference.request import Request, requested
from qdsl.inference.sandwich import inverse
from qdsl.inference.standard_errors import Uncertainty
from qdsl.inference.target import Target, find_target

Terms = str | Iterable[str]

_MOST_LISTED = 9  # more levels than this are thinned like an interval
_MOST_SPREAD = 5
_MOST_LEVELS_OF_FACTOR = 2000
_SPACING = 0.2  # closer levels add degrees of freedom but little information


@dataclass(frozen=True, repr=False)
class FTest:
    """`inference` says how the test treats selection, if there was any."""

    statistic: float
    p_value: float
    df_num: int
    df_den: int
    taus: tuple[float, ...]
    terms: tuple[str, ...]
    method: str
    inference: str | None
    caveat: str | None
    _title: str

    def __repr__(self) -> str:
        label = f" ({self.inference})" if self.inference else ""
        lines = [
            f"{self._title} at tau = {', '.join(f'{tau:.4g}' for tau in self.taus)}",
            f"terms: {listing(self.terms, 12)}",
            "rank scores" if self.method == "rank" else f"covariance: {self.method}",
            f"F = {self.statistic:.5g} on {self.df_num} and {self.df_den} degrees of freedom, "
            f"p = {self.p_value:.3g}{label}",
        ]
        return "\n".join([*lines, self.caveat] if self.caveat else lines)


@dataclass(frozen=True)
class Hypothesis:
    title: str
    contrasts: Floats  # (q, m) in the data's units
    names: Sequence[str]  # of the contrasts
    terms: tuple[str, ...]
    equal: bool = False  # that they are the same at all levels, not that they are zero


def compare_slopes(
    record: Record, training: Training | None, terms: Terms | None, se: str | None, **arguments: Any
) -> FTest:
    """See `Fit.test_constant`."""
    layout = record.recipe.layout
    with requested(training, se, arguments, intervals=False) as (training, request):
        target = find_target(record, training.plan, request, by_level=False)
        varying = ~layout.shared[target.columns]
        varying[0] &= not layout.has_intercept
        if terms is not None:
            varying = _named(layout, target, terms, varying)
        if not varying.any():
            raise QdslError(
                "there is no slope to compare across the levels",
                hint="the intercept, `const()` terms and terms that were not selected are not "
                "tested",
            )
        levels = tested_levels(record, training.plan, target, None)
        if len(levels) < 2:
            raise QdslError(
                "comparing slopes needs two or more identified levels, and there is one",
                hint="fit several, as in `tau=c(0.25, 0.5, 0.75)`",
            )
        hypothesis = _on_columns("Test of equal slopes", layout, target, varying, equal=True)
        return run_test(hypothesis, target, levels, request)


def compare_with_zero(
    record: Record,
    training: Training | None,
    terms: Terms,
    tau: ArrayLike | None,
    se: str | None,
    **arguments: Any,
) -> FTest:
    """See `Fit.test`."""
    layout = record.recipe.layout
    with requested(training, se, arguments, intervals=False) as (training, request):
        target = find_target(record, training.plan, request, by_level=False)
        tested = _named(layout, target, terms, np.ones(len(target.columns), bool))
        if not tested.any():
            raise QdslError(
                "there is no term to test", hint=f"name some of {listing(layout.terms)}"
            )
        hypothesis = _on_columns("Test of no effect", layout, target, tested, equal=False)
        levels = tested_levels(record, training.plan, target, tau)
        return run_test(hypothesis, target, levels, request, thinned=tau is None)


def tested_levels(record: Record, plan: Plan, target: Target, tau: ArrayLike | None) -> Ints:
    """The places of the levels asked for; by default all, or a few spread over many."""
    if tau is not None:
        return np.unique(find_levels(record, tau)[1])
    places = np.flatnonzero(np.isfinite(target.coefficients[:, 0]))
    if len(places) == 0:
        raise QdslError("the censoring leaves the refit not identified", hint="fit lower levels")
    if len(places) <= _MOST_LISTED and not plan.procedure.levels.continuous:
        return places
    taus = target.taus[places]
    count = np.clip(round(np.ptp(taus) / _SPACING) + 1, 2, _MOST_SPREAD)
    wanted = np.linspace(taus[0], taus[-1], count)
    return places[np.unique(np.abs(taus[:, None] - wanted).argmin(axis=0))]


def run_test(
    hypothesis: Hypothesis, whole: Target, levels: Ints, request: Request, thinned: bool = True
) -> FTest:
    """Contrasts that have no standard error are left out, with a warning."""
    target, contrasts, names = whole.at_levels(levels), hypothesis.contrasts, hypothesis.names
    uncertainty = Uncertainty.of(target, request)
    by_ranks = request.se == "rank" and not hypothesis.equal
    if by_ranks:
        known = uncertainty.possible(contrasts)
    else:
        known = np.isfinite(uncertainty.errors(contrasts))
    usable, remarks = known.all(axis=0), uncertainty.gaps(contrasts, names, known)
    tested = contrasts[usable] if usable.any() else contrasts
    steps = _across_levels(target, tested, hypothesis.equal)
    df_den, factor = _denominator(uncertainty, len(steps), hypothesis.equal)
    statistic = np.nan
    if usable.any():
        statistic = factor * _chi_square(uncertainty, tested, steps) / len(steps)
    if np.isnan(statistic) and not remarks:
        remarks = ["the estimates that it compares have a singular covariance"]
    outcome = "has no result" if np.isnan(statistic) else "leaves some coefficients out"
    for remark in remarks:
        warn(f"the test {outcome}, as {remark}")
    remarks += uncertainty.doubts(contrasts, names, known & usable)
    if thinned and len(levels) < len(whole.taus):
        remarks.append(f"the test uses {len(levels)} of the {len(whole.taus):,} levels")
    return FTest(
        float(statistic),
        float(fdtrc(len(steps), df_den, statistic)),
        len(steps),
        df_den,
        tuple(target.taus.tolist()),
        hypothesis.terms,
        request.method,
        request.label,
        uncertainty.caveat(remarks),
        hypothesis.title,
    )


def _across_levels(target: Target, contrasts: Floats, equal: bool) -> Floats:
    """The restrictions, as combinations of the q contrasts at the K levels."""
    levels: Floats = np.eye(len(target.taus))
    shared = target.problem.shared
    if equal:
        return np.kron(np.diff(levels, axis=0), np.eye(len(contrasts))).astype(float)
    if not shared.any():
        return np.eye(len(levels) * len(contrasts))
    # A `const()` slope is one number, however many levels repeat it.
    scaled = target.estimates.on_solver_scale(contrasts)
    scaled /= np.linalg.norm(scaled, axis=1, keepdims=True)
    own, common = np.kron(levels, scaled[:, ~shared]), np.tile(scaled[:, shared], (len(levels), 1))
    lengths = np.linalg.norm(target.estimates.on_solver_scale(contrasts), axis=1)
    return orth(np.hstack([own, common]), 1e-9).T / np.tile(lengths, len(levels))


def _denominator(uncertainty: Uncertainty, df_num: int, equal: bool) -> tuple[int, float]:
    """The degrees of freedom of F's denominator, and a factor on F."""
    estimates, source = uncertainty.estimates, uncertainty.source
    counts = {"clusters": estimates.n_clusters or np.inf}
    if isinstance(source, Draws):
        counts = {"usable draws": source.counts.min(), **counts}
    kind = min(counts, key=counts.__getitem__)
    if counts[kind] == np.inf:
        used = df_num if equal else int(estimates.present.sum())
        return estimates.n * len(estimates.taus) - used, 1.0
    # Hotelling's distribution, as the covariance rests on this many independent pieces.
    pieces = int(counts[kind])
    if pieces <= df_num:
        raise QdslError(
            f"{df_num} {'differences' if equal else 'coefficients'} cannot be tested with "
            f"{pieces} {kind} at {describe_levels(estimates.taus)}",
            hint="test fewer `terms`, fit fewer or lower levels, or use more `draws`",
        )
    return pieces - df_num, (pieces - df_num) / (pieces - 1)


def _chi_square(uncertainty: Uncertainty, contrasts: Floats, steps: Floats) -> float:
    estimates, source = uncertainty.estimates, uncertainty.source
    scaled = estimates.on_solver_scale(contrasts)
    lengths = np.linalg.norm(scaled, axis=1)
    if isinstance(source, RankScores):
        return source.chi_square(scaled / lengths[:, None], source.zeros_of(contrasts) / lengths)
    values = steps @ estimates.of(contrasts).ravel()
    covariance = steps @ uncertainty.joint(contrasts) @ steps.T
    least = estimates.rounding * (np.abs(steps) @ np.tile(lengths, len(estimates.taus)))
    covariance[covariance.diagonal() <= least**2] = np.nan
    return float(values @ inverse(covariance) @ values)


def require_few_levels(count: int) -> None:
    """A test needs the covariance of all that it tests."""
    if count > _MOST_LEVELS_OF_FACTOR:
        raise QdslError(
            f"{count:,} levels of a factor are too many to test at once",
            hint="test other `terms`; `qdsl.compare` shows whether the factor helps to predict",
        )


def _on_columns(
    title: str, layout: Layout, target: Target, tested: Bools, equal: bool
) -> Hypothesis:
    columns = target.columns[tested]
    require_few_levels(int(layout.large[columns].sum()))
    terms = tuple(layout.terms[term] for term in np.unique(layout.term_of[columns]))
    contrasts = (np.flatnonzero(tested)[:, None] == np.arange(len(tested))).astype(float)
    return Hypothesis(title, contrasts, [layout.names[j] for j in columns], terms, equal)


def _named(layout: Layout, target: Target, terms: Terms, eligible: Bools) -> Bools:
    """The eligible columns of the target that belong to `terms`."""
    asked = list(terms) if isinstance(terms, Iterable) and not isinstance(terms, str) else [terms]
    named = np.zeros(len(eligible), bool)
    for name in asked:
        own = np.isin(target.columns, _columns_named(layout, name))
        if not (own & eligible).any():
            why = "has no slope that can vary" if own.any() else "was not selected"
            raise QdslError(f"`{name}` {why}", hint="leave it out of `terms`")
        named |= own
    return named & eligible


def _columns_named(layout: Layout, name: object) -> Ints:
    if isinstance(name, str) and name in layout.terms:
        return np.flatnonzero(layout.term_of == layout.terms.index(name))
    if isinstance(name, str) and name in layout.names:
        return np.array([layout.names.index(name)])
    around = [term for term in layout.terms if f"({name})" in term or f"({name}," in term]
    hint = f"did you mean `{around[0]}`?" if around else did_you_mean(str(name), layout.terms)
    raise QdslError(
        f"the model has no term `{name}`", hint=hint or f"it has {listing(layout.terms)}"
    )
