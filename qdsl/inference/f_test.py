"""An F test of linear restrictions on the coefficients at some levels."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import compress

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import orth
from scipy.special import fdtrc

from qdsl.arrays import Floats, Ints
from qdsl.compiler.explanation import describe_levels
from qdsl.compiler.plan import Plan
from qdsl.compiler.reading import find_levels
from qdsl.compiler.record import Record
from qdsl.errors import QdslError, listing, warn
from qdsl.inference.assessment import uncertainty_at
from qdsl.inference.bootstrap import Draws
from qdsl.inference.curve_tests import on_stand_ins, tests_a_curve
from qdsl.inference.ranks import RankScores
from qdsl.inference.request import Request, for_several_levels, for_uneven_weights
from qdsl.inference.sandwich import inverse
from qdsl.inference.standard_errors import Uncertainty
from qdsl.inference.target import Target

_MOST_LISTED = 9  # more levels than this are thinned like an interval
_MOST_SPREAD = 5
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


@dataclass(frozen=True)
class Tester:
    """Tests that contrasts are zero at the levels or, under `equal`, the same at all of them."""

    target: Target  # at the tested levels
    uncertainty: Uncertainty
    equal: bool
    remarks: tuple[str, ...]

    @staticmethod
    def of(
        record: Record,
        plan: Plan,
        target: Target,
        request: Request,
        tau: ArrayLike | None,
        equal: bool = False,
    ) -> Tester:
        levels, count = _tested_levels(record, plan, target, tau), len(target.taus)
        if len(levels) > 1:
            request = for_several_levels(plan, request, equal)
        elif equal:
            raise QdslError(
                "comparing slopes needs two or more identified levels, and there is one",
                hint="fit several, as in `tau=c(0.25, 0.5, 0.75)`",
            )
        else:
            request = for_uneven_weights(plan, request)
        thinned = tau is None and len(levels) < count
        remarks = (f"the test uses {len(levels)} of the {count:,} levels",) * thinned
        uncertainty = uncertainty_at(record, target, levels, request)
        return Tester(target.at_levels(levels), uncertainty, equal, remarks)

    def run(self, hypothesis: Hypothesis, quietly: bool = False) -> FTest:
        """Contrasts that have no standard error are left out, with a warning."""
        uncertainty, contrasts, names = self.uncertainty, hypothesis.contrasts, hypothesis.names
        request = uncertainty.request
        if tests_a_curve(self.target, contrasts):
            target, contrasts, left, request = on_stand_ins(
                self.target, contrasts, request, self.equal
            )
            tester = replace(self, target=target, uncertainty=Uncertainty.of(target, request))
            names = list(compress(names, left))
            return tester.run(replace(hypothesis, contrasts=contrasts, names=names), quietly)
        if request.se == "rank" and not self.equal:
            known = uncertainty.possible(contrasts)
        else:
            known = np.isfinite(uncertainty.errors(contrasts))
        usable, remarks = known.all(axis=0), uncertainty.gaps(contrasts, names, known)
        tested = contrasts[usable] if usable.any() else contrasts
        steps = _across_levels(self.target, tested, self.equal)
        df_den, factor = _denominator(uncertainty, len(steps), self.equal)
        statistic = np.nan
        if usable.any():
            statistic = factor * _chi_square(uncertainty, tested, steps) / len(steps)
        if np.isnan(statistic) and not remarks:
            remarks = ["the estimates that it compares have a singular covariance"]
        outcome = "has no result" if np.isnan(statistic) else "leaves some coefficients out"
        doubts = uncertainty.doubts(contrasts, names, known & usable, pooled=len(known) > 1)
        if not quietly:
            for message in (*(f"the test {outcome}, as {remark}" for remark in remarks), *doubts):
                warn(message)
        return FTest(
            float(statistic),
            float(fdtrc(len(steps), df_den, statistic)),
            len(steps),
            df_den,
            tuple(self.target.taus.tolist()),
            hypothesis.terms,
            request.method,
            request.label,
            uncertainty.caveat([*remarks, *doubts, *self.remarks]),
            hypothesis.title,
        )


def _tested_levels(record: Record, plan: Plan, target: Target, tau: ArrayLike | None) -> Ints:
    """The places of the levels asked for; by default all, or a few spread over many."""
    if tau is not None:
        return np.unique(find_levels(record, tau)[1])
    places = np.flatnonzero(np.isfinite(target.coefficients[:, 0]))
    if len(places) == 0:
        hint = f"fit {plan.mirror.safer} levels"
        raise QdslError("the censoring leaves the refit not identified", hint=hint)
    if len(places) <= _MOST_LISTED and not plan.procedure.levels.continuous:
        return places
    taus = target.taus[places]
    count = np.clip(round(np.ptp(taus) / _SPACING) + 1, 2, _MOST_SPREAD)
    wanted = np.linspace(taus[0], taus[-1], count)
    return places[np.unique(np.abs(taus[:, None] - wanted).argmin(axis=0))]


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
        used = (
            df_num if equal else int((estimates.present.sum(axis=1) - len(estimates.bends)).sum())
        )
        return estimates.n * len(estimates.taus) - used, 1.0
    # Hotelling's distribution, as the covariance rests on this many independent pieces.
    pieces = int(counts[kind])
    if pieces <= df_num:
        raise QdslError(
            f"{df_num} {'differences' if equal else 'coefficients'} cannot be tested with "
            f"{pieces} {kind} at {describe_levels(estimates.taus)}",
            hint="test fewer `terms`, fit fewer levels, or use more `draws`",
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
