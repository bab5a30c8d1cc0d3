"""The weighted bootstrap (Jin, Ying and Wei 2001): an exponential weight per row or cluster.

No row ever leaves the sample, so a rare factor level cannot make a draw singular, and the last
draw's vertex is a feasible start for the next.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from qdsl.arrays import Bools, Floats, Ints
from qdsl.design.memory import require_numbers
from qdsl.inference.target import Target
from qdsl.runtime.parallel import parallel_map
from qdsl.solvers.program import Solver

_STREAM = 4
_CHUNK = 50  # draws that share a seed and a solver; fixed, so that the workers do not matter
_SURVIVING = 0.5  # the share of the draws that must identify a level


@dataclass(frozen=True)
class Draws:
    values: Floats  # (B, K, m); NaN at levels that a draw does not identify

    @property
    def counts(self) -> Ints:
        """The draws that identify each level."""
        return np.isfinite(self.values[:, :, 0]).sum(axis=0)

    @property
    def surviving(self) -> Bools:
        return self.counts >= _SURVIVING * len(self.values)

    def errors(self, contrasts: Floats) -> Floats:
        errors = np.full((self.values.shape[1], len(contrasts)), np.nan)
        for level in np.flatnonzero(self.surviving):
            draws = self.values[:, level]
            draws = draws[np.isfinite(draws[:, 0])]
            # A triangular root has at most m rows, so many contrasts cost little.
            root = np.linalg.qr(draws - draws.mean(axis=0), mode="r")
            errors[level] = np.linalg.norm(root @ contrasts.T, axis=0) / np.sqrt(len(draws) - 1)
        return errors

    def joint(self, contrasts: Floats) -> Floats:
        """From the draws that identify all of the surviving levels."""
        draws = self.of(contrasts).reshape(len(self.values), -1)
        known = np.repeat(self.surviving, len(contrasts))
        draws[:, ~known] = np.nan
        return np.atleast_2d(np.cov(draws[np.isfinite(draws[:, known]).all(axis=1)], rowvar=False))

    def of(self, contrasts: Floats) -> Floats:
        """(B, K, q) values of the contrasts."""
        count, levels, width = self.values.shape
        return (self.values.reshape(-1, width) @ contrasts.T).reshape(count, levels, -1)


def largest_ratios(values: Floats, errors: Floats) -> Floats:
    """Of draws (B, K): each one's largest distance from the mean over the levels, in `errors`."""
    usable = np.isfinite(errors)
    distances = np.abs(values[:, usable] - np.nanmean(values[:, usable], axis=0))
    ratios = np.fmax.reduce(distances / errors[usable], axis=1)
    return ratios[np.isfinite(ratios)]


def bootstrap(target: Target, draws: int) -> Draws:
    # The draws are held twice while their chunks are joined.
    hint = "use fewer draws, levels or terms"
    require_numbers(2 * draws * target.present.size, f"a bootstrap of {draws:,} draws", hint)
    chunks = [(start, min(_CHUNK, draws - start)) for start in range(0, draws, _CHUNK)]
    return Draws(np.concatenate(parallel_map(_draw_chunk, target, chunks, "bootstrap")))


def _draw_chunk(target: Target, chunk: tuple[int, int]) -> Floats:
    start, count = chunk
    rng = np.random.default_rng([target.task.seed, _STREAM, start])
    values = np.empty((count, *target.present.shape))
    # The smoothness of curves is chosen on the rows as they are.
    n_units, solver = target.n_units, target.task.solver() if target.problem.constrained else None
    for draw in range(count):
        factors = rng.standard_exponential(n_units)
        if target.groups is not None:
            factors = factors[target.groups]
        solver = _reweighted(target, solver, target.problem.sample.weights * factors)
        values[draw] = target.solve(solver)
    return values


def _reweighted(target: Target, solver: Solver | None, weights: Floats) -> Solver:
    """The kernel restarts from its vertex; a solver of coupled levels starts afresh."""
    if solver is not None and hasattr(solver, "reweight"):
        solver.reweight(weights)
        return solver
    sample = replace(target.problem.sample, weights=weights / weights.mean())
    return replace(target.task, problem=replace(target.problem, sample=sample)).solver()
