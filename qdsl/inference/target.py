"""The estimator of a fit that holds its rows: the fit itself, or the refit of a selection."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from qdsl.arrays import Bools, Floats, Ints
from qdsl.compiler.mirror import Mirror
from qdsl.compiler.plan import Plan
from qdsl.compiler.record import Coefficients, Record
from qdsl.design.redundancy import constant_columns, dependent_columns
from qdsl.errors import QdslError
from qdsl.inference.estimates import Estimates
from qdsl.inference.rare_groups import RareGroups
from qdsl.inference.rare_levels import Rarity, find_rare_rows
from qdsl.inference.resampling import divide, fit_rows
from qdsl.inference.sandwich import hessian
from qdsl.inference.specification import Request
from qdsl.methods.pattern import pattern_of
from qdsl.methods.problem import Problem
from qdsl.methods.task import Levels, Task
from qdsl.solvers.bounds import Solver
from qdsl.solvers.program import Costs
from qdsl.sparse import MixedMatrix
from qdsl.sparse.operations import blocks_of, used_columns
from qdsl.sparse.projection import least_squares

_SPLIT_STREAM = 5
_WORST = 1e-8  # ratio of the least eigenvalue of X'X to the largest that is left as it is


@dataclass(frozen=True)
class Target:
    """K reported levels by m columns. Coefficients are on the solvers' scale unless said."""

    task: Task  # rows of positive weight, and independent columns
    columns: Ints  # (m,) in the design
    present: Bools  # (K, m) false where `local()` left a column out
    coefficients: Floats  # (K, m) in the data's units; NaN at levels that are not identified
    groups: Ints | None  # the cluster of each row, numbered from 0
    aliased: Ints  # selected columns of the design that these rows cannot tell from the others
    entangled: Bools  # (m,) the columns that absorb them
    mirror: Mirror = field(default_factory=Mirror)  # leads from `task` to all the rest

    memo: dict[str, Floats] = field(default_factory=dict, init=False, repr=False)

    @property
    def problem(self) -> Problem:
        return self.task.problem

    @property
    def taus(self) -> Floats:
        return self.mirror.taus(self.task.levels.taus[self.task.levels.reported])

    @property
    def n_units(self) -> int:
        """The number of independent rows or clusters."""
        return self.problem.n if self.groups is None else int(self.groups.max()) + 1

    @cached_property
    def values(self) -> Floats:
        problem = self.problem
        values = self.coefficients * problem.scale
        if problem.has_intercept:
            values[:, 0] += self.coefficients @ problem.centre - self.mirror.sign * problem.y_centre
        return values

    @cached_property
    def rounding(self) -> float:
        """A difference of responses or fitted values under this is no difference."""
        sizes = np.abs(self.problem.sample.y)
        typical = float(np.median(sizes[sizes > 0])) if sizes.any() else 0.0
        return 1e-10 * typical + 1e-14 * abs(self.problem.y_centre)

    @cached_property
    def estimates(self) -> Estimates:
        problem = self.problem
        return Estimates(
            self.taus,
            self.columns,
            self.present,
            self.coefficients,
            problem.centre * problem.has_intercept,
            problem.scale,
            problem.n,
            None if self.groups is None else self.n_units,
            self.rounding,
            self.aliased,
            self.entangled,
            self._pattern,
            blocks_of(problem.sample.X),
            tuple(problem.bends.tolist()),
            problem.y_centre,
        )

    @property
    def _pattern(self) -> Ints:
        levels, pattern = self.task.levels, self.task.pattern
        if pattern is None:
            pattern = np.cumsum(np.ones(self.present.shape, np.int64), axis=0) * self.present
        else:
            pattern = pattern[levels.reported[levels.asked]][self.mirror.order]
        return np.where(self.problem.shared, pattern > 0, pattern)

    def residuals(self, level: int) -> Floats:
        """Exactly zero for the rows that the fit passes through."""
        sample = self.problem.sample
        residuals = self.mirror.sign * sample.y - sample.X @ self.values[level]
        return np.where(np.abs(residuals) > self.rounding, residuals, 0.0)

    @cached_property
    def ties(self) -> Ints:
        """At each level, the rows on the fit beyond those that define it."""
        zeros = [np.count_nonzero(self.residuals(k) == 0) for k in range(len(self.present))]
        return np.maximum(zeros - self.present.sum(axis=1), 0)

    @cached_property
    def costs(self) -> Costs:
        levels = self.task.levels
        if self.present.all() or self.task.pattern is not None:
            return Costs.of(np.zeros(len(self.columns)), len(levels))
        by_column = np.zeros((len(levels), len(self.columns)))
        by_column[levels.reported] = np.where(self.present[self.mirror.order], 0.0, np.inf)
        return Costs.of(by_column, len(levels))

    def solve(self, solver: Solver) -> Floats:
        """(K, m), with NaN at the levels that are not identified."""
        levels = self.task.levels
        solution = solver.solve(levels.taus, self.costs, self.task.bounds)
        values = np.full((len(levels), len(self.columns)), np.nan)
        values[: solution.n_levels] = solution.dense(len(self.columns))
        return self.mirror.values(values[levels.reported])

    def refits(self, factors: Iterable[Floats]) -> Iterator[Floats]:
        """With the rows' weights times each of `factors`. The kernel restarts from its vertex."""
        # The smoothness of curves is chosen on the rows as they are.
        sample = self.problem.sample
        solver = self.task.solver() if self.problem.constrained else None
        for weights in (sample.weights * each for each in factors):
            if solver is not None and hasattr(solver, "reweight"):
                solver.reweight(weights)
            else:
                own = replace(sample, weights=weights / weights.mean())
                solver = replace(self.task, problem=replace(self.problem, sample=own)).solver()
            yield self.solve(solver)

    @property
    def rows(self) -> Target:
        return self

    def meat(self) -> Floats:
        return hessian(self.problem.sample.X, self.problem.sample.weights**2)

    def jacobians(
        self, se: str, densities: Callable[[Target], Iterable[Floats]]
    ) -> Iterator[Floats]:
        sample = self.problem.sample
        return (hessian(sample.X, sample.weights * density) for density in densities(self))

    def conditioned(self) -> tuple[Target, Floats | None, Rarity | None]:
        """Nearly dependent columns, such as powers of a year, are exchanged for orthogonal ones.

        A covariance squares the condition number, and would lose digits that the fit keeps.
        """
        problem, X = self.problem, self.problem.sample.X
        if isinstance(X, MixedMatrix):
            return self, None, RareGroups.of(problem, X)
        # Mixing the columns would undo whatever singles some of them out.
        fused = problem.shared.any() or self.task.pattern is not None
        apart = fused or problem.constrained or not self.present.all()
        if apart or (values := np.linalg.eigvalsh(X.T @ X))[0] > _WORST * values[-1]:
            return self, None, find_rare_rows(problem)
        root = np.linalg.qr(X, mode="r") / np.sqrt(len(X))
        root *= np.sign(root.diagonal())[:, None]  # which leaves an intercept as it is
        whitening, coefficients = np.linalg.inv(root), self.values @ root.T
        coefficients[:, 0] += self.mirror.sign * problem.y_centre
        sample, ones = replace(problem.sample, X=X @ whitening), np.ones(problem.p)
        task = replace(
            self.task, problem=replace(problem, sample=sample, centre=0 * ones, scale=ones)
        )
        orthogonal = replace(self, task=task, coefficients=coefficients)
        return orthogonal, whitening, find_rare_rows(problem, sample.X)

    def refitted(self) -> Target:
        problem = self.problem
        coefficients = self.solve(self.task.solver()) / problem.scale
        if problem.has_intercept:
            shift = coefficients @ problem.centre
            coefficients[:, 0] += self.mirror.sign * problem.y_centre - shift
        return replace(self, coefficients=coefficients)

    def at_levels(self, places: Ints) -> Target:
        """Some of the levels. Censored and coupled fits still pass through the others."""
        task, levels = self.task, self.task.levels
        kept = np.flatnonzero(levels.reported)[self.mirror.order][places]
        if self.problem.censored or task.couples:
            levels = replace(levels, reported=np.isin(np.arange(len(levels)), kept))
        else:
            levels = Levels.of(levels.taus[kept])
        return replace(
            self,
            task=replace(task, levels=levels),
            present=self.present[places],
            coefficients=self.coefficients[places],
        )


def find_target(record: Record, plan: Plan, request: Request, by_level: bool) -> Target:
    """`by_level` keeps the selections of `local()` apart; otherwise their union is refitted."""
    problem = plan.problem
    rows = np.flatnonzero(problem.sample.weights)
    if not request.selects:
        columns = np.arange(problem.p)
        target = _unsolved(record, plan, request, rows, columns)
        return replace(target, coefficients=record.coefficients.dense(problem.p))
    selection = record.coefficients
    if request.split:
        selection, rows = _select_on_half(plan, request, rows)
    if plan.procedure.pattern:
        return _in_pattern(record, plan, request, rows, selection)
    chosen = _whole_terms(problem, selection, len(record.taus))
    if request.split:  # `fit_rows` answers in the order of solving
        chosen = chosen[plan.mirror.order]
    if not (by_level and record.local):
        chosen[:] = chosen.any(axis=0)
    return _on_chosen(record, plan, request, rows, chosen).refitted()


def refit_on(record: Record, plan: Plan, request: Request, columns: Ints) -> Target:
    """The unpenalised fit on these columns, whatever was selected."""
    chosen = np.tile(np.isin(np.arange(plan.problem.p), columns), (len(record.taus), 1))
    rows = np.flatnonzero(plan.problem.sample.weights)
    return _on_chosen(record, plan, request, rows, chosen).refitted()


def _on_chosen(record: Record, plan: Plan, request: Request, rows: Ints, chosen: Bools) -> Target:
    problem, wanted = plan.problem, np.flatnonzero(chosen.any(axis=0))
    if len(np.setdiff1d(wanted, problem.bends)) >= len(rows):
        raise QdslError(
            f"intervals come from an unpenalised refit, and {len(wanted):,} columns "
            f"are too many for {len(rows):,} rows",
            hint="select fewer: use a larger `lambda`, a smaller `screen`, or `penalty=alasso`",
        )
    if len(wanted) == 0:
        raise QdslError("nothing was selected and there is no intercept: no estimate is left")
    columns, aliased, entangled = _independent(problem, rows, wanted)
    target = _unsolved(record, plan, request, rows, columns)
    return replace(target, present=chosen[:, columns], aliased=aliased, entangled=entangled)


def _in_pattern(
    record: Record, plan: Plan, request: Request, rows: Ints, selection: Coefficients
) -> Target:
    """Under `refit=pattern`. Slopes of the refit itself can be zero or equal by chance."""
    problem, order, path = plan.problem, plan.mirror.order, record.path
    assert path is not None
    slopes = refit = selection.dense(problem.p)
    if request.split:
        slopes = refit = refit[np.minimum(np.arange(len(record.taus)), len(refit) - 1)][order]
    else:
        slopes = np.zeros((len(path.taus), problem.p))
        for point in (path.coefficients[chosen] for chosen in path.chosen):
            slopes[point.first :][: len(point.values), point.columns] = point.values
        slopes = slopes[np.abs(path.taus - record.taus[:, None]).argmin(axis=1)]
    fuses = problem.penalised & plan.procedure.fuses
    pattern = pattern_of(slopes, ~problem.penalised | (refit != 0), fuses)
    target = _on_chosen(record, plan, request, rows, pattern > 0)
    if request.traits.without_formula:  # the others refit at levels of their own, by `present`
        task = replace(target.task, pattern=pattern[order][:, target.columns])
        target = replace(target, task=task)
    if request.split or len(target.aliased):
        return target.refitted()
    return replace(target, coefficients=refit[:, target.columns])


def _unsolved(record: Record, plan: Plan, request: Request, rows: Ints, columns: Ints) -> Target:
    problem = plan.problem.take_columns(columns)
    if len(rows) < len(problem.sample.y):
        problem = problem.take_rows(rows)
    task = replace(plan.procedure.without_penalty().task(problem), backend="simplex")
    levels = Levels.of(record.taus)
    if problem.censored:
        taus = task.levels.taus[task.levels.taus <= plan.mirror.taus(record.taus)[-1]]
        levels = Levels(taus, task.levels.reported[: len(taus)], False)
    groups = request.groups
    shape = (len(record.taus), len(columns))
    return Target(
        replace(task, levels=levels),
        columns,
        np.ones(shape, bool),
        np.full(shape, np.nan),
        None if groups is None else np.unique(groups[rows], return_inverse=True)[1],
        np.empty(0, np.int64),
        np.zeros(len(columns), bool),
        plan.mirror,
    )


def _select_on_half(plan: Plan, request: Request, rows: Ints) -> tuple[Coefficients, Ints]:
    """The fit on one half of the rows or clusters, and the other half."""
    rng = np.random.default_rng([plan.procedure.seed, _SPLIT_STREAM])
    if request.groups is None:
        first, second = divide(rows, len(rows) // 2, plan.outcome.event, rng)
    else:
        clusters = np.unique(request.groups[rows])
        chosen, _ = divide(clusters, len(clusters) // 2, None, rng)
        selecting = np.isin(request.groups[rows], chosen)
        first, second = rows[selecting], rows[~selecting]
    try:
        return fit_rows(plan, first), second
    except QdslError as error:
        message = f"the sample split cannot select on {len(first):,} of the rows: {error.message}"
        raise QdslError(message, error.span, error.hint) from error


def _whole_terms(problem: Problem, selection: Coefficients, n_levels: int) -> Bools:
    """(K, p): the free columns and all of each selected term. The last level stands for later."""
    terms = np.zeros((n_levels, int(problem.term_of.max()) + 1), bool)
    values = selection.values[np.minimum(np.arange(n_levels), len(selection.values) - 1)]
    levels, places = values.nonzero()
    terms[levels, problem.term_of[selection.columns[places]]] = True
    chosen = terms[:, problem.term_of]
    for curve in problem.curves:  # one that was selected as a line stays one
        chosen[:, curve.bends] &= np.isin(curve.bends, selection.columns).any()
    return chosen | ~problem.penalised


def _independent(problem: Problem, rows: Ints, wanted: Ints) -> tuple[Ints, Ints, Bools]:
    """The columns to keep, those that they determine, and which of the kept take part in that."""
    X = problem.sample.X[np.ix_(rows, wanted)]
    kept = used_columns(X)
    kept[constant_columns(X, None)] &= not problem.has_intercept
    kept[0] |= problem.has_intercept
    bends = np.isin(wanted, problem.bends)
    kept[dependent_columns(X, None, np.flatnonzero(kept & ~bends), problem.has_intercept)] = False
    kept |= bends
    if kept.all():
        return wanted, wanted[:0], ~kept
    # Uncentred, so that a dummy which is zero in every row involves no other column.
    X += (problem.centre / problem.scale)[wanted]
    # One irregular mixture of the others involves every column that any of them does.
    mixture = X @ (~kept * (1.5 + np.sin(np.arange(len(kept)))))
    shares = least_squares(X[:, kept], mixture[:, None])[:, 0]
    return wanted[kept], wanted[~kept], np.abs(shares) > 1e-7
