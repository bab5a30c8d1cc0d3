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
from qdsl.compiler.reading import find_levels
from qdsl.compiler.record import Record
from qdsl.errors import QdslError, listing, warn
from qdsl.inference.assessment import uncertainty_at
from qdsl.inference.curve_tests import on_low_rank_basis
from qdsl.inference.defaults import Purpose, chosen_kind
from qdsl.inference.estimates import Estimates
from qdsl.inference.estimator import Estimator
from qdsl.inference.sandwich import inverse
from qdsl.inference.specification import Request
from qdsl.inference.standard_errors import Uncertainty, tied_levels

_MOST_LISTED = 9  # more levels than this are thinned like an interval
_MOST_SPREAD = 5
_SPACING = 0.2  # closer levels add degrees of freedom but little information
_BY_RANKS = {"rank": "rank scores", "rank score": "rank scores, allowing for unequal spreads"}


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
            _BY_RANKS.get(self.method, f"covariance: {self.method}"),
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

    @property
    def purpose(self) -> Purpose:
        """Of the test that the contrasts are zero."""
        return "one" if len(self.contrasts) == 1 else "several"


@dataclass(frozen=True)
class Tester:
    """Tests that contrasts are zero at the levels or, under `equal`, the same at all of them."""

    estimator: Estimator  # at the tested levels
    uncertainty: Uncertainty
    equal: bool
    remarks: tuple[str, ...]

    @staticmethod
    def of(
        record: Record,
        estimator: Estimator,
        request: Request,
        tau: ArrayLike | None,
        purpose: Purpose,
    ) -> Tester:
        equal = purpose == "equal"
        levels, count = _tested_levels(record, estimator.estimates, request, tau), len(record.taus)
        remarks = [f"the test uses {len(levels)} of the {count:,} levels"]
        remarks, part = remarks * (tau is None and len(levels) < count), estimator.at_levels(levels)
        if tau is None and request.se is None:
            tied = tied_levels(part, request)
            if tied.any() and (~tied).sum() > equal:
                where = describe_levels(record.taus[levels[tied]])
                remarks.append(f"the test leaves out {where}, where the response is too tied")
                levels, part = levels[~tied], estimator.at_levels(levels[~tied])
        if equal and len(levels) < 2:
            raise QdslError(
                "comparing slopes needs two or more identified levels, and there is one",
                hint="fit several, as in `tau=c(0.25, 0.5, 0.75)`",
            )
        se = chosen_kind(part, request, purpose)
        return Tester(
            part, uncertainty_at(record, part, levels, request, se), equal, tuple(remarks)
        )

    def run(self, hypothesis: Hypothesis, quietly: bool = False) -> FTest:
        """Contrasts that have no standard error are left out, with a warning."""
        uncertainty, contrasts, names = self.uncertainty, hypothesis.contrasts, hypothesis.names
        request, estimates = uncertainty.request, self.estimator.estimates
        if contrasts[:, list(estimates.penalised)].any():
            target, contrasts, left = on_low_rank_basis(self.estimator.rows, contrasts)
            request = replace(request, traits=replace(request.traits, constrained=False))
            se = chosen_kind(target, request, "equal" if self.equal else "several", of_curve=True)
            tester = replace(
                self, estimator=target, uncertainty=Uncertainty.of(target, request, se)
            )
            names = list(compress(names, left))
            return tester.run(replace(hypothesis, contrasts=contrasts, names=names), quietly)
        if not (uncertainty.kind.has_errors or self.equal):
            known = uncertainty.possible(contrasts)
        else:
            known = np.isfinite(uncertainty.errors(contrasts))
        usable = (known | ~estimates.involves(contrasts)).all(axis=0)
        remarks = uncertainty.gaps(contrasts, names, known)
        tested = contrasts[usable] if usable.any() else contrasts
        steps = _across_levels(estimates, tested, self.equal)
        df_den, factor = _denominator(uncertainty, len(steps), self.equal)
        statistic = np.nan
        if usable.any():
            statistic = factor * _chi_square(uncertainty, tested, steps, self.equal) / len(steps)
        if np.isnan(statistic) and not remarks:
            remarks = ["the estimates that it compares have a singular covariance"]
        outcome = "has no result" if np.isnan(statistic) else "leaves some coefficients out"
        warnings = uncertainty.warnings(contrasts, names, known & usable, pooled=len(known) > 1)
        if not quietly:
            for message in (*(f"the test {outcome}, as {remark}" for remark in remarks), *warnings):
                warn(message)
        return FTest(
            float(statistic),
            float(fdtrc(len(steps), df_den, statistic)),
            len(steps),
            df_den,
            tuple(estimates.taus.tolist()),
            hypothesis.terms,
            uncertainty.method,
            request.label,
            uncertainty.caveat([*remarks, *warnings, *self.remarks]),
            hypothesis.title,
        )


def _tested_levels(
    record: Record, estimates: Estimates, request: Request, tau: ArrayLike | None
) -> Ints:
    """The places of the levels asked for; by default all, or a few spread over many."""
    if tau is not None:
        return np.unique(find_levels(record, tau)[1])
    places = np.flatnonzero(np.isfinite(estimates.coefficients[:, 0]))
    if len(places) == 0:
        hint = "fit levels further from the censored end"
        raise QdslError("the censoring leaves the refit not identified", hint=hint)
    if len(places) <= _MOST_LISTED and not request.traits.continuous:
        return places
    taus = estimates.taus[places]
    count = np.clip(round(np.ptp(taus) / _SPACING) + 1, 2, _MOST_SPREAD)
    wanted = np.linspace(taus[0], taus[-1], count)
    return places[np.unique(np.abs(taus[:, None] - wanted).argmin(axis=0))]


def _across_levels(estimates: Estimates, contrasts: Floats, equal: bool) -> Floats:
    """The restrictions, as combinations of the q contrasts at the K levels."""
    pattern, count = estimates.pattern, len(estimates.taus)
    levels = np.diff(np.eye(count), axis=0) if equal else np.eye(count)
    steps = np.kron(levels, np.eye(len(contrasts))).astype(float)
    used = np.flatnonzero(np.any(contrasts, axis=0))
    if (pattern[:, used] > 0).all() and np.diff(pattern[:, used], axis=0).all():
        return steps
    # A shared or fused slope is one number, however many levels repeat it, and a zero is none.
    scaled = estimates.on_solver_scale(contrasts)
    lengths = np.linalg.norm(scaled, axis=1)
    slopes = [
        np.kron(pattern[:, column] == number, scaled[:, column] / lengths)
        for column in np.flatnonzero(scaled.any(axis=0))
        for number in np.setdiff1d(pattern[:, column], [0])
    ]
    if not (reach := steps @ np.transpose(slopes or np.zeros((1, steps.shape[1])))).any():
        how = "equal" if equal else "zero"
        hint = "test them in a fit without `refit=pattern`"
        raise QdslError(f"the model fixes these slopes to be {how} at these levels", hint=hint)
    return orth(reach, 1e-9).T @ steps / np.tile(lengths, count)


def _denominator(uncertainty: Uncertainty, df_num: int, equal: bool) -> tuple[int, float]:
    """The degrees of freedom of F's denominator, and a factor on F."""
    estimates, draws = uncertainty.estimates, uncertainty.kind.draws
    counts = {"clusters": estimates.n_clusters or np.inf}
    if draws is not None:
        counts = {"usable draws": draws.counts.min(), **counts}
    kind = min(counts, key=counts.__getitem__)
    if counts[kind] == np.inf:
        used = (
            df_num
            if equal
            else int((estimates.present.sum(axis=1) - len(estimates.penalised)).sum())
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


def _chi_square(uncertainty: Uncertainty, contrasts: Floats, steps: Floats, equal: bool) -> float:
    estimates = uncertainty.estimates
    scaled = estimates.on_solver_scale(contrasts)
    lengths = np.linalg.norm(scaled, axis=1)
    units, nulls = scaled / lengths[:, None], uncertainty.nulls(contrasts) / lengths
    if estimates.present.all():
        kind = uncertainty.kind
        own = kind.chi_square_of_equality(units) if equal else kind.chi_square(units, nulls)
        if own is not None:
            return own
    values = steps @ estimates.of(contrasts).ravel()
    free = estimates.involves(contrasts).ravel()
    covariance = (
        steps[:, free] @ uncertainty.joint(contrasts)[np.ix_(free, free)] @ steps[:, free].T
    )
    least = estimates.rounding * (np.abs(steps) @ np.tile(lengths, len(estimates.taus)))
    covariance[covariance.diagonal() <= least**2] = np.nan
    return float(values @ inverse(covariance) @ values)
