"""Errors and intervals by any method, with NaN wherever the rows cannot support them."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import stdtr, stdtrit

from qdsl.arrays import Bools, Floats, Ints
from qdsl.compiler.explanation import describe_levels
from qdsl.errors import QdslError, listing
from qdsl.inference.estimates import Estimates
from qdsl.inference.estimator import Estimator
from qdsl.inference.kinds import kind_named
from qdsl.inference.kinds.kind import Kind
from qdsl.inference.rare_clusters import effective_clusters
from qdsl.inference.rare_levels import Rarity
from qdsl.inference.sandwich import Covariance
from qdsl.inference.soundness import too_tied
from qdsl.inference.specification import Request
from qdsl.runtime.spelling import as_typed
from qdsl.sparse.operations import row_norms

_SPARE_ROWS = 3  # beyond one for each column
_THIN_TAIL = 5  # rows expected beyond a level
FEW_CLUSTERS = 20
_ONE_CLUSTER, _FEW_BEHIND = 1.5, 8  # effective clusters behind a contrast
_TIED = "the response is too tied there, or is fitted exactly, which leaves no spread to measure"


@dataclass(frozen=True)
class Margins:
    """Of q contrasts at K levels."""

    std_error: Floats
    below: Floats  # from the estimate down to the lower limit
    above: Floats
    p_value: Floats
    notes: tuple[str, ...] = ()


@dataclass(frozen=True)
class Uncertainty:
    """Contrasts are in the data's units."""

    estimates: Estimates
    request: Request
    kind: Kind
    rare: Rarity | None
    tied: Bools  # (K,) whether the response is too tied at each level

    @staticmethod
    def of(
        estimator: Estimator, request: Request, se: str, known: Covariance | None = None
    ) -> Uncertainty:
        """The covariance is computed here, on the request's workers, unless it is `known`."""
        estimates = estimator.estimates
        n, m = estimates.n, int(estimates.present.sum(axis=1).max()) - len(estimates.penalised)
        if n < m + _SPARE_ROWS:
            raise QdslError(
                f"{n:,} rows are too few for standard errors of {m:,} coefficients",
                hint=f"at least {m + _SPARE_ROWS:,} are needed; "
                f"{as_typed('coef()')} gives the estimates",
            )
        if estimates.n_clusters == 1:
            raise QdslError(
                "one cluster is left after the split", hint="clustered errors need many clusters"
            )
        conditioned, whitening, rare = estimator.conditioned()
        kind = kind_named(se)(conditioned, request)
        if kind.has_errors:
            kind.covariance = known or kind.covariance
        return Uncertainty(
            replace(estimates, whitening=whitening),
            request,
            kind,
            rare,
            tied_levels(estimator, request),
        )

    @property
    def method(self) -> str:
        cluster = self.request.cluster
        return self.kind.method + ("" if cluster is None else f", clustered by {cluster}")

    @property
    def degrees(self) -> Floats:
        """(K, 1) degrees of freedom of the t distribution."""
        estimates = self.estimates
        degrees = (
            estimates.n + len(estimates.penalised) - estimates.present.sum(axis=1, keepdims=True)
        )
        return np.minimum(degrees, (estimates.n_clusters or np.inf) - 1.0)

    @property
    def critical(self) -> Floats:
        """(K, 1) the t value of the intervals."""
        return stdtrit(self.degrees, (1 + self.request.confidence) / 2)

    @cached_property
    def _tails(self) -> Floats:
        return np.minimum(self.estimates.taus, 1 - self.estimates.taus)

    @cached_property
    def _beyond(self) -> Floats:
        return np.round(self.estimates.n * self._tails, 9)

    @cached_property
    def _obstacles(self) -> dict[str, Bools]:
        """Reasons why a whole level has no standard errors."""
        lost = np.isnan(self.estimates.coefficients[:, 0])
        return {
            "the censoring leaves the refit not identified": lost,
            "less than one row is expected beyond the level": self._beyond < 1,
            _TIED: self.tied & (self.request.se is None),  # a named kind gives its numbers
            **self.kind.obstacles(),
        }

    def _rows_behind(self, contrasts: Floats) -> Floats:
        if self.rare is None:
            return np.full(len(contrasts), np.inf)
        return self.rare.behind(self.estimates.on_solver_scale(contrasts))

    def _clusters(self, contrasts: Floats) -> Floats:
        if self.estimates.n_clusters is None:
            return np.full(len(contrasts), np.inf)
        scaled = self.estimates.on_solver_scale(contrasts)
        return effective_clusters(self.kind.estimator.rows, scaled)

    def _wanted(self, contrasts: Floats) -> Bools:
        """(K, q) where there is an estimate to put an error on."""
        estimates = self.estimates
        return estimates.involves(contrasts) & ~estimates.entangles(contrasts)

    def possible(self, contrasts: Floats) -> Bools:
        """(K, q) where nothing rules an error out, whatever the method."""
        blocked = np.any(list(self._obstacles.values()), axis=0)
        enough = (self._rows_behind(contrasts) > 1) & (self._clusters(contrasts) > _ONE_CLUSTER)
        return self._wanted(contrasts) & ~blocked[:, None] & enough

    def errors(self, contrasts: Floats) -> Floats:
        """(K, q) standard errors."""
        scaled = self.estimates.on_solver_scale(contrasts)
        errors = self.kind.covariance.errors(scaled)
        errors[errors <= self.estimates.rounding * row_norms(scaled)] = np.nan
        return np.where(self.possible(contrasts), errors, np.nan)

    def joint(self, contrasts: Floats) -> Floats:
        """(K q, K q) covariance, one level after the other."""
        known = np.isfinite(self.errors(contrasts)).ravel()
        joint = self.kind.covariance.joint(self.estimates.on_solver_scale(contrasts))
        return np.where(np.outer(known, known), joint, np.nan)

    def margins(
        self, contrasts: Floats, shifts: Floats | float = 0.0, by_errors: bool = False
    ) -> Margins:
        """The p-values test that the contrasts, with `shifts` added, are zero."""
        estimates, kind, critical = self.estimates, self.kind, self.critical
        known, scaled = self.possible(contrasts), estimates.on_solver_scale(contrasts)
        errors = self.errors(contrasts) if kind.has_errors else np.full(known.shape, np.nan)
        inverted = None
        if known.any() and not (by_errors and kind.has_errors):
            inverted = kind.inverted(scaled, self.nulls(contrasts) - shifts, critical[:, 0])
        if inverted is None:
            ratios = (estimates.of(contrasts) + shifts) / errors
            return Margins(errors, critical * errors, critical * errors, self.p_values(ratios))
        known &= inverted.below + inverted.above > estimates.rounding * row_norms(scaled)
        below, above, ratios = (np.where(known, each, np.nan) for each in inverted[:3])
        return Margins(errors, below, above, self.p_values(ratios), inverted.notes)

    def nulls(self, contrasts: Floats) -> Floats:
        """The values on the solvers' scale at which contrasts in the data's units are zero."""
        return -np.asarray(contrasts[:, :1])[:, 0] * self.estimates.y_centre

    def p_values(self, ratios: Floats, levels: Ints | slice = slice(None)) -> Floats:
        return 2 * stdtr(self.degrees[levels], -np.abs(ratios))

    def gaps(self, contrasts: Floats, names: Sequence[object], known: Bools) -> list[str]:
        """Why the errors that are not `known`, (K, q), are missing."""
        taus, missing, messages = self.estimates.taus, self._wanted(contrasts) & ~known, []
        if self.estimates.penalised:  # those of a straight curve are zero by its prior
            missing &= np.delete(contrasts, self.estimates.penalised, axis=1).any(axis=1)
        for reason, holds in self._obstacles.items():
            if (levels := holds & missing.any(axis=1)).any():
                where = describe_levels(taus[levels])
                messages.append(f"standard errors are missing at {where}: {reason}")
            missing[holds] = False
        if (lone := missing.any(axis=0) & (self._rows_behind(contrasts) <= 1)).any():
            messages.append(
                f"standard errors are missing for {_some(names, lone)}: a level with one row has "
                "no spread to measure (merge it with another)"
            )
        missing[:, lone] = False
        if (
            missing.any()
            and (lone := missing.any(axis=0) & (self._clusters(contrasts) <= _ONE_CLUSTER)).any()
        ):
            messages.append(
                f"standard errors are missing for {_some(names, lone)}: one cluster decides the "
                "estimate, and cannot show how much clusters vary"
            )
            missing[:, lone] = False
        if (left := missing.any(axis=1)).any():
            which = f" for {_some(names, missing.any(axis=0))}" if known[left].any() else ""
            other = " (" + as_typed('se="boot"') + " may find some)"
            other = "" if self.kind.takes_draws else other
            messages.append(
                f"standard errors are missing{which} at {describe_levels(taus[left])}: ties, an "
                f"exact fit or too few rows leave no spread to measure{other}"
            )
        return messages

    def warnings(
        self, contrasts: Floats, names: Sequence[object], known: Bools, pooled: bool = False
    ) -> list[str]:
        """What weakens the errors that are `known`, (K, q), or a test `pooled` over the levels."""
        estimates, request, kind = self.estimates, self.request, self.kind
        usable = np.asarray(known.any(axis=1))
        warnings = list(kind.warnings(estimates.on_solver_scale(contrasts), usable, pooled))
        if (thin := usable & (self._beyond < _THIN_TAIL)).any():
            warnings.append(
                f"fewer than {_THIN_TAIL} rows are expected beyond "
                f"{describe_levels(estimates.taus[thin])}, where the errors are unreliable"
            )
        sizes = self._rows_behind(contrasts)
        rare = (
            known
            & ~thin[:, None]
            & (np.round(np.outer(self._tails, sizes), 9) < kind.least_in_group)
        )
        if rare.any():
            warnings.append(
                f"errors and p-values are unreliable for {_some(names, rare.any(axis=0))} at "
                f"{describe_levels(estimates.taus[rare.any(axis=1)])}: they rest on a level with "
                f"as few as {sizes[rare.any(axis=0)].min():.0f} rows{kind.advice_for_groups}"
            )
        if estimates.n_clusters is not None and estimates.n_clusters < FEW_CLUSTERS:
            warnings.append(f"errors from only {estimates.n_clusters} clusters may be too small")
        elif (
            few := known.any(axis=0) & ((counts := self._clusters(contrasts)) < _FEW_BEHIND)
        ).any():
            warnings.append(
                f"errors are too small for {_some(names, few)}, decided by about "
                f"{counts[few].min():.0f} of the {estimates.n_clusters:,} clusters"
            )
        if (tied := usable & self.tied).any():
            where = describe_levels(estimates.taus[tied])
            warnings.append(f"the response is too tied at {where} for errors and p-values to hold")
        group = request.traits.rows_per_group
        if (
            short := usable & ~thin & (self._tails * group < 1 - 1e-9) & (self._tails < 0.25)
        ).any():
            warnings.append(
                f"about {group:.0f} rows a group do not reach "
                f"{describe_levels(estimates.taus[short])}: there the fit follows each group's "
                "most extreme row whatever the level, and its errors are too small"
            )
        if request.cluster is None and request.traits.cluster is not None:
            warnings.append(f"`{kind.name}` ignores the clusters of `{request.traits.cluster}`")
        return warnings

    def caveat(self, warnings: list[str]) -> str | None:
        """What a reader must know, in sentences."""
        remarks = list(warnings)
        if self.request.traits.loses_fusions:
            remarks.insert(0, "the refit frees the fused slopes, which `refit=pattern` keeps equal")
        if self.request.split:
            remarks.insert(
                0,
                "terms were selected on one half of the data, and the estimates are those of an "
                f"unpenalised refit on the other ({self.estimates.n:,} rows), "
                "so the terms may differ from the fit's",
            )
        elif self.request.selects:
            remarks.insert(
                0,
                "this inference ignores selection: the estimates are those of an unpenalised "
                "refit on the rows that chose the terms, so p-values are too small "
                f"({as_typed('debiased()')} and {as_typed('split=True')} account for it)",
            )
        return " ".join(f"{remark[0].upper()}{remark[1:]}." for remark in remarks) or None


def tied_levels(estimator: Estimator, request: Request) -> Bools:
    if not request.traits.in_memory:
        return np.zeros(len(estimator.estimates.taus), bool)
    return too_tied(estimator.rows)


def _some(names: Sequence[object], flags: ArrayLike) -> str:
    return listing([names[place] for place in np.flatnonzero(flags).tolist()], 4)
