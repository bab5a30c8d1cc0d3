"""All that a fit is, apart from its training rows. This is what is saved."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np

from qdsl.arrays import Bools, Floats, Ints
from qdsl.compiler.digest import Digest
from qdsl.compiler.findings import Findings
from qdsl.design import Recipe
from qdsl.files.partitions import Partitions
from qdsl.ir.model import Model


@dataclass(frozen=True)
class Coefficients:
    """In the data's units, at consecutive levels of a fit from number `first` on."""

    columns: Ints  # (m,) every other coefficient is zero
    values: Floats  # (K, m)
    first: int = 0
    groups: tuple[int, ...] = ()  # those selected, which overlapping ones' slopes cannot tell

    def dense(self, n_columns: int) -> Floats:
        values = np.zeros((len(self.values), n_columns))
        values[:, self.columns] = self.values
        return values


@dataclass(frozen=True)
class TuningPath:
    table: Mapping[str, Floats]  # the columns of `fit.path`, one entry per point
    coefficients: tuple[Coefficients, ...]
    taus: Floats  # the levels that `coefficients` count; the fit's own, unless those are exact
    chosen: tuple[int, ...]  # one point, or one per level under `local()`
    abridged: bool = False  # see `with_whole_path`


@dataclass(frozen=True)
class RowSums:
    """What a fit in partitions keeps for standard errors. Rows are `(x - centre) / scale`."""

    n: int  # rows of positive weight; those weights have mean 1
    centre: Floats  # (m,)
    scale: Floats
    rounding: float  # a difference of responses under this is none
    hessians: Floats  # (K, m, m) of `nid`
    meat: Floats  # (m, m)
    rows_behind: Floats  # (m,) the size of a small group that decides a coefficient, or infinity
    more_hessians: Callable[[str], Floats] | None = None  # of another `se`; not saved
    partitions: Partitions | None = None  # for averages over the rows; not saved


@dataclass(frozen=True)
class Record:
    model: Model
    recipe: Recipe
    taus: Floats
    coefficients: Coefficients
    deviations: Floats  # the standard deviation of each column in `coefficients`
    path: TuningPath | None  # None without a penalty
    n_obs: int
    n_events: int | None
    penalty: str | None  # with the defaults filled in, like `tuning` and `solver`
    tuning: str | None
    solver: str
    gap: float  # NaN where the method has none
    fallbacks: int
    notes: tuple[str, ...]
    warnings: tuple[str, ...]
    unique: Bools | None = None  # (K,) whether no other solution is as good; None if not known
    follow_up: float | None = None  # of `Surv`: its end, on the scale of the coefficients
    indicators: tuple[int, ...] = ()  # columns in `coefficients` known to be dummies
    curve_df: Floats | None = None  # (K, splines) effective; None where each column counts 1
    sums: RowSums | None = None  # only where the rows were read in partitions
    findings: Findings | None = None  # only of a fit that was saved without its rows
    relaxed: bool = False  # the tuning returned the unpenalised refit of its selection

    @property
    def refitted(self) -> bool:
        return self.relaxed or bool(self.model.options.refit)

    digest: Digest | None = None  # only of a fit that was saved without its rows

    @property
    def exact(self) -> bool:
        """Whether `taus` are the breakpoints of a step function."""
        return self.model.options.grid == "exact"

    @property
    def local(self) -> bool:
        return self.model.block("local") is not None

    def selected_terms(self, coefficients: Coefficients) -> list[str]:
        """The penalised terms that are nonzero at some level."""
        layout = self.recipe.layout
        columns = coefficients.columns[coefficients.values.any(axis=0)]
        terms = np.unique(layout.term_of[columns[layout.penalised[columns]]])
        return [layout.terms[term] for term in terms]
