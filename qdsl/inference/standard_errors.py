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
from qdsl.inference.bootstrap import Draws
from qdsl.inference.covariance import Covariance, covariance_of
from qdsl.inference.estimates import Estimates
from qdsl.inference.ranks import RankScores
from qdsl.inference.rare_groups import RareGroups
from qdsl.inference.rare_levels import Rarity, find_rare_rows
from qdsl.inference.request import Request
from qdsl.inference.target import Target
from qdsl.inference.whitening import whitened
from qdsl.runtime.spelling import as_typed
from qdsl.sparse import MixedMatrix
from qdsl.sparse.operations import row_norms

_SPARE_ROWS = 3  # beyond one for each column
_THIN_TAIL = 5  # rows expected beyond a level
_THIN_LEVEL = 10  # the same within a factor's level, where its own rows give the density
_FEW_CLUSTERS = 20


@dataclass(frozen=True)
class Margins:
    """Of q contrasts at K levels."""

    std_error: Floats
    below: Floats  # from the estimate down to the lower limit
    above: Floats
    p_value: Floats


@dataclass(frozen=True)
class Uncertainty:
    """Contrasts are in the data's units."""

    estimates: Estimates
    request: Request
    source: Covariance | RankScores
    rare: Rarity | None = None

    @staticmethod
    def of(target: Target, request: Request) -> Uncertainty:
        m = int(target.present.sum(axis=1).max()) - len(target.problem.bends)
        require_spare_rows(target.problem.n, m)
        if target.n_units < 2:
            raise QdslError(
                "one cluster is left after the split", hint="clustered errors need many clusters"
            )
        twin, whitening = whitened(target)
        source = RankScores(twin) if request.se == "rank" else covariance_of(twin, request)
        problem, X = target.problem, twin.problem.sample.X
        rare = (
            RareGroups.of(problem, X) if isinstance(X, MixedMatrix) else find_rare_rows(problem, X)
        )
        return Uncertainty(replace(target.estimates, whitening=whitening), request, source, rare)

    @property
    def degrees(self) -> Floats:
        """(K, 1) degrees of freedom of the t distribution."""
        estimates = self.estimates
        degrees = estimates.n + len(estimates.bends) - estimates.present.sum(axis=1, keepdims=True)
        return np.minimum(degrees, (estimates.n_clusters or np.inf) - 1.0)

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
        obstacles = {
            "the censoring leaves the refit not identified": lost,
            "less than one row is expected beyond the level": self._beyond < 1,
        }
        if isinstance(self.source, Draws):
            reason = "the censoring leaves the level not identified in most draws"
            obstacles[reason] = ~self.source.surviving
        return obstacles

    def _rows_behind(self, contrasts: Floats) -> Floats:
        if self.rare is None:
            return np.full(len(contrasts), np.inf)
        return self.rare.behind(self.estimates.on_solver_scale(contrasts))

    def _wanted(self, contrasts: Floats) -> Bools:
        """(K, q) where there is an estimate to put an error on."""
        estimates = self.estimates
        return estimates.involves(contrasts) & ~estimates.entangles(contrasts)

    def possible(self, contrasts: Floats) -> Bools:
        """(K, q) where nothing rules an error out, whatever the method."""
        blocked = np.any(list(self._obstacles.values()), axis=0)
        return self._wanted(contrasts) & ~blocked[:, None] & (self._rows_behind(contrasts) > 1)

    @property
    def _covariance(self) -> Covariance:
        if isinstance(self.source, RankScores):
            raise QdslError(
                "`rank` gives intervals and tests of zero, but no covariance",
                hint="leave `se` out, or use " + as_typed('se="boot"'),
            )
        return self.source

    def errors(self, contrasts: Floats) -> Floats:
        """(K, q) standard errors."""
        scaled = self.estimates.on_solver_scale(contrasts)
        errors = self._covariance.errors(scaled)
        errors[errors <= self.estimates.rounding * row_norms(scaled)] = np.nan
        return np.where(self.possible(contrasts), errors, np.nan)

    def joint(self, contrasts: Floats) -> Floats:
        """(K q, K q) covariance, one level after the other."""
        known = np.isfinite(self.errors(contrasts)).ravel()
        joint = self._covariance.joint(self.estimates.on_solver_scale(contrasts))
        return np.where(np.outer(known, known), joint, np.nan)

    def margins(self, contrasts: Floats, shifts: Floats | float = 0.0) -> Margins:
        """The p-values test that the contrasts, with `shifts` added, are zero."""
        critical = stdtrit(self.degrees, (1 + self.request.level) / 2)
        if not isinstance(self.source, RankScores):
            errors = self.errors(contrasts)
            ratios = (self.estimates.of(contrasts) + shifts) / errors
            return Margins(errors, critical * errors, critical * errors, self.p_values(ratios))
        contrasts = np.asarray(contrasts)
        scaled = self.estimates.on_solver_scale(contrasts)
        below, above = self.source.limits(scaled, critical[:, 0])
        ratios = self.source.ratios(scaled, self.source.zeros_of(contrasts) - shifts)
        known = self.possible(contrasts)
        known &= below + above > self.estimates.rounding * row_norms(scaled)
        below, above, ratios = (np.where(known, each, np.nan) for each in (below, above, ratios))
        return Margins(np.full(known.shape, np.nan), below, above, self.p_values(ratios))

    def p_values(self, ratios: Floats, levels: Ints | slice = slice(None)) -> Floats:
        return 2 * stdtr(self.degrees[levels], -np.abs(ratios))

    def gaps(self, contrasts: Floats, names: Sequence[object], known: Bools) -> list[str]:
        """Why the errors that are not `known`, (K, q), are missing."""
        taus, missing, messages = self.estimates.taus, self._wanted(contrasts) & ~known, []
        if self.estimates.bends:  # those of a straight curve are zero by its prior
            missing &= np.delete(contrasts, self.estimates.bends, axis=1).any(axis=1)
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
        if (left := missing.any(axis=1)).any():
            which = f" for {_some(names, missing.any(axis=0))}" if known[left].any() else ""
            other = " (" + as_typed('se="boot"') + " may find some)"
            messages.append(
                f"standard errors are missing{which} at {describe_levels(taus[left])}: ties, an "
                "exact fit or too few rows leave no spread to measure"
                + other
                * (self.request.se != "boot")
            )
        return messages

    def doubts(
        self, contrasts: Floats, names: Sequence[object], known: Bools, pooled: bool = False
    ) -> list[str]:
        """What weakens the errors that are `known`, (K, q), or a test `pooled` over the levels."""
        estimates, request, source = self.estimates, self.request, self.source
        usable, doubts = known.any(axis=1), []
        if isinstance(source, Draws) and (short := usable & (source.counts < request.draws)).any():
            doubts.append(
                f"the censoring leaves up to {request.draws - source.counts[short].min()} of "
                f"{request.draws} draws not identified at {describe_levels(estimates.taus[short])}"
                ", where the errors rest on the other draws and may be too small"
            )
        if (thin := usable & (self._beyond < _THIN_TAIL)).any():
            doubts.append(
                f"fewer than {_THIN_TAIL} rows are expected beyond "
                f"{describe_levels(estimates.taus[thin])}, where the errors are unreliable"
            )
        sizes = self._rows_behind(contrasts)
        least = _THIN_LEVEL if request.se in ("nid", "cluster") else _THIN_TAIL
        rare = known & ~thin[:, None] & (np.round(np.outer(self._tails, sizes), 9) < least)
        if rare.any():
            doubts.append(
                f"errors and p-values are unreliable for {_some(names, rare.any(axis=0))} at "
                f"{describe_levels(estimates.taus[rare.any(axis=1)])}: they rest on a level with "
                f"as few as {sizes[rare.any(axis=0)].min():.0f} rows"
                + " (`ker` and `rank` err less there)"
                * (request.se in ("nid", "iid"))
            )
        if estimates.n_clusters is not None and estimates.n_clusters < _FEW_CLUSTERS:
            doubts.append(f"errors from only {estimates.n_clusters} clusters may be too small")
        if request.short_groups and request.se == "nid":
            doubts.append("`nid` is far too confident beside a factor of short groups; use `ker`")
        if request.evenness < 0.5 and request.se == "nid" and usable.any():
            doubts.append("`nid` is too confident under weights this uneven; use `boot`")
        if request.ignored_cluster is not None:
            doubts.append(f"`{request.se}` ignores the clusters of `{request.ignored_cluster}`")
        if isinstance(source, RankScores):
            doubts += source.doubts(estimates.on_solver_scale(contrasts), pooled)
        return doubts

    def caveat(self, doubts: list[str]) -> str | None:
        """What a reader must know, in sentences."""
        remarks = list(doubts)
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
                f"({as_typed('split=True')} accounts for it)",
            )
        return " ".join(f"{remark[0].upper()}{remark[1:]}." for remark in remarks) or None


def require_spare_rows(n: int, m: int) -> None:
    if n < m + _SPARE_ROWS:
        raise QdslError(
            f"{n:,} rows are too few for standard errors of {m:,} coefficients",
            hint=f"at least {m + _SPARE_ROWS:,} are needed; "
            f"{as_typed('coef()')} gives the estimates",
        )


def _some(names: Sequence[object], flags: ArrayLike) -> str:
    return listing([names[place] for place in np.flatnonzero(flags).tolist()], 4)
