"""Standard errors by either method, with NaN wherever the rows cannot support one."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from qdsl.arrays import Bools, Floats
from qdsl.compiler.explanation import describe_levels
from qdsl.errors import QdslError
from qdsl.inference.bootstrap import SURVIVING, Draws, bootstrap
from qdsl.inference.request import Request
from qdsl.inference.sandwich import Sandwich, sandwich
from qdsl.inference.target import Target
from qdsl.runtime.spelling import as_typed

_SPARE_ROWS = 3  # beyond one for each column
_THIN_TAIL = 5  # rows expected beyond a level
_FEW_CLUSTERS = 20


@dataclass(frozen=True)
class Uncertainty:
    target: Target
    request: Request
    source: Sandwich | Draws

    @staticmethod
    def of(target: Target, request: Request) -> Uncertainty:
        n, m = target.problem.n, int(target.present.sum(axis=1).max())
        if n < m + _SPARE_ROWS:
            raise QdslError(
                f"{n:,} rows are too few for standard errors of {m:,} coefficients",
                hint=f"at least {m + _SPARE_ROWS:,} are needed; "
                f"{as_typed('coef()')} gives the estimates",
            )
        if target.n_units < 2:
            raise QdslError(
                "one cluster is left after the split", hint="clustered errors need many clusters"
            )
        if request.se == "boot":
            return Uncertainty(target, request, bootstrap(target, request.draws))
        return Uncertainty(target, request, sandwich(target, request.se))

    @property
    def degrees(self) -> Floats:
        """(K, 1) degrees of freedom of the t distribution."""
        target = self.target
        degrees = target.problem.n - target.present.sum(axis=1, keepdims=True)
        return np.minimum(degrees, np.inf if target.groups is None else target.n_units - 1.0)

    @cached_property
    def _beyond(self) -> Floats:
        taus = self.target.taus
        return np.round(self.target.problem.n * np.minimum(taus, 1 - taus), 9)

    @cached_property
    def _obstacles(self) -> dict[str, Bools]:
        """Reasons why a whole level has no standard errors."""
        obstacles = {
            "the censoring leaves the refit not identified": np.isnan(self.target.values[:, 0]),
            "less than one row is expected beyond the level": self._beyond < 1,
        }
        if isinstance(self.source, Draws):
            reason = "the censoring leaves the level not identified in most draws"
            obstacles[reason] = self.source.counts < SURVIVING * self.request.draws
        return obstacles

    def errors(self, contrasts: Floats) -> Floats:
        """(K, q) for combinations of the coefficients on the solvers' scale."""
        errors = self.source.errors(contrasts)
        errors[errors <= self.target.rounding * np.linalg.norm(contrasts, axis=1)] = np.nan
        errors[np.any(list(self._obstacles.values()), axis=0)] = np.nan
        return errors

    def explain_gaps(self, missing: Bools) -> list[str]:
        """Why standard errors are missing at the flagged levels."""
        ties = "ties, an exact fit or too few rows leave no spread to measure"
        if self.request.se != "boot":
            ties += " (" + as_typed('se="boot"') + " may find some)"
        messages = []
        for reason, holds in {**self._obstacles, ties: missing}.items():
            if (missing & holds).any():
                where = describe_levels(self.target.taus[missing & holds])
                messages.append(f"standard errors are missing at {where}: {reason}")
            missing = missing & ~holds
        return messages

    def doubts(self, usable: Bools) -> list[str]:
        """What weakens the standard errors at the flagged levels."""
        target, draws, doubts = self.target, self.request.draws, []
        if isinstance(self.source, Draws):
            counts = self.source.counts
            if (short := usable & (counts < draws)).any():
                doubts.append(
                    f"the censoring leaves up to {draws - counts[short].min()} of {draws} draws "
                    f"not identified at {describe_levels(target.taus[short])}, where the errors "
                    "rest on the other draws and may be too small"
                )
        if (thin := usable & (self._beyond < _THIN_TAIL)).any():
            doubts.append(
                f"fewer than {_THIN_TAIL} rows are expected beyond "
                f"{describe_levels(target.taus[thin])}, where the errors are unreliable"
            )
        if target.groups is not None and target.n_units < _FEW_CLUSTERS:
            doubts.append(f"errors from only {target.n_units} clusters may be too small")
        return doubts

    def caveat(self, doubts: list[str]) -> str | None:
        """What a reader must know, in sentences."""
        remarks = list(doubts)
        if self.request.split:
            remarks.insert(
                0,
                "terms were selected on one half of the data, and the estimates are those of an "
                f"unpenalised refit on the other ({self.target.problem.n:,} rows), "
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
