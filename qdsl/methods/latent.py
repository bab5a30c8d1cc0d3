"""A design in which each group is one term, with columns of its own.

A column in several groups has a copy in each, and its slope is their sum (Jacob, Obozinski and
Vert 2009). Under `standardize` a group's columns are orthonormal, so that their coding is of no
account. Screens, searches, tests and refits then take groups as they take any term.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from qdsl.arrays import Floats, Ints
from qdsl.methods import estimation
from qdsl.methods.estimation import Block, Estimate
from qdsl.methods.problem import Problem
from qdsl.methods.procedure import Procedure
from qdsl.solvers.program import Solution

if TYPE_CHECKING:
    from scipy.sparse import csc_array

_DEPENDENT = 1e-7  # a direction this short, against a column's length, is absent


@dataclass(frozen=True)
class _Group:
    """Its columns are those of `sources` times `matrix`."""

    term: int
    sources: Ints
    matrix: Floats
    weight: float
    unit: float = 1.0


@dataclass(frozen=True)
class Latent:
    """The columns in no group come first, as they were."""

    problem: Problem
    whole: Problem
    back: csc_array  # from these slopes to those of `whole`

    @staticmethod
    def of(whole: Problem, split_curves: bool = True) -> Latent:
        """With `split_curves`, a candidate curve is its line and a group for the rest."""
        from scipy.sparse import csc_array

        composition, X = whole.composition, whole.sample.X
        assert composition is not None
        groups = _groups(whole) + (_bends(whole) if split_curves else [])
        alone = np.flatnonzero(~composition.bends) if split_curves else np.arange(whole.p)
        alone = np.setdiff1d(alone, composition.members)
        widths = [group.matrix.shape[1] for group in groups]
        ends = len(alone) + np.cumsum([0, *widths])
        latent = np.empty((len(X), ends[-1]))
        latent[:, : len(alone)] = X[:, alone]
        for group, start, stop in zip(groups, ends, ends[1:], strict=False):
            latent[:, start:stop] = X[:, group.sources] @ group.matrix

        def laid_out(own: NDArray[Any], field: str) -> NDArray[Any]:
            by_group = np.array([getattr(group, field) for group in groups], own.dtype)
            return np.append(own[alone], np.repeat(by_group, widths))

        like = np.append(alone, np.repeat([g.sources[-1] for g in groups], widths)).astype(int)
        none, is_new = np.empty(0, np.int64), np.arange(len(like)) >= len(alone)
        problem = replace(
            whole.take_columns(alone),
            sample=replace(whole.sample, X=latent),
            penalised=whole.penalised[like],
            shared=whole.shared[like],
            term_of=laid_out(whole.term_of, "term"),
            unit=laid_out(whole.unit, "unit"),
            centre=np.where(is_new, 0.0, whole.centre[like]),
            scale=np.where(is_new, 1.0, whole.scale[like]),
            deviation=np.where(is_new, 1.0, whole.deviation[like]),
            curves=(),
            composition=replace(
                composition,
                block_of=composition.block_of[like],
                weights=laid_out(composition.weights, "weight"),
                bends=np.zeros(len(like), bool),
                groups=none,
                members=none,
            ),
        )
        values = np.concatenate([np.ones(len(alone)), *(g.matrix.T.ravel() for g in groups)])
        rows = np.concatenate([alone, *(np.tile(g.sources, g.matrix.shape[1]) for g in groups)])
        counts = np.repeat([1, *(len(g.sources) for g in groups)], [len(alone), *widths])
        back = csc_array((values, rows, np.append(0, np.cumsum(counts))), (whole.p, len(like)))
        return Latent(problem, whole, back)

    def restore(self, solution: Solution) -> Solution:
        values = (self.back[:, solution.columns] @ solution.values.T).T
        columns = np.flatnonzero(values.any(axis=0))
        return replace(solution, columns=columns, values=values[:, columns])

    def sources(self, columns: Ints) -> Ints:
        """The columns of the whole problem that these are made from."""
        return np.unique(self.back[:, columns].indices).astype(np.int64)

    def restored_block(self, block: Block) -> Block:
        tuned, why = block.tuned, block.tuned.relaxation
        tuned = replace(
            tuned,
            candidates=[replace(c, solution=self.restore(c.solution)) for c in tuned.candidates],
            supports=[self.sources(support) for support in tuned.supports],
            relaxation=why and replace(why, added=self.sources(why.added)),
        )
        return Block(replace(block.task, problem=self.whole), tuned)


def estimate(problem: Problem, procedure: Procedure) -> Estimate:
    """The whole fit, made on the latent design if there are groups."""
    composition = problem.composition
    splits = procedure.penalised and composition is not None and composition.bends.any()
    if composition is None or not (splits or (len(composition.members) and procedure.selects)):
        return estimation.estimate(problem, procedure)
    latent = Latent.of(problem, procedure.penalised)
    result, term_of = estimation.estimate(latent.problem, procedure), latent.problem.term_of
    used = np.unique(term_of[result.solution.columns]) - composition.n_terms
    withheld = latent.sources(np.flatnonzero(np.isin(term_of, result.withheld)))
    return replace(
        result,
        solution=latent.restore(result.solution),
        blocks=[latent.restored_block(block) for block in result.blocks],
        withheld=tuple(np.unique(problem.term_of[withheld]).tolist()),
        groups=tuple(used[(used >= 0) & (used < len(composition.names))].tolist()),
    )


def with_groups_as_terms(problem: Problem) -> Problem:
    """For tests of the candidates, which take each curve whole."""
    grouped = problem.composition is not None and len(problem.composition.members)
    return Latent.of(problem, split_curves=False).problem if grouped else problem


def _groups(whole: Problem) -> list[_Group]:
    composition, groups = whole.composition, []
    assert composition is not None
    for number, columns in composition.columns_by_group().items():
        matrix, unit = np.eye(len(columns)), whole.unit[columns]
        # So many orthonormal columns could fit nearly anything, as could every other such group.
        if whole.standardize and 1 < len(columns) <= whole.n / 2:
            matrix, common = _orthonormalising(whole, whole.sample.X[:, columns]), 1.0
        else:
            common = float(np.median(unit))
            matrix *= common / unit
        weight = float(composition.group_weights[number])
        groups.append(_Group(composition.n_terms + number, columns, matrix, weight, common))
    return groups


def _bends(whole: Problem) -> list[_Group]:
    composition, X, groups = whole.composition, whole.sample.X, []
    assert composition is not None
    first = composition.n_terms + len(composition.names)
    for term in np.unique(whole.term_of[composition.bends]).tolist():
        columns = np.arange(*whole.term_of.searchsorted([term, term + 1]))
        matrix = np.eye(len(columns))[:, composition.bends[columns]]
        if not composition.bends[columns[0]]:
            products = (whole.sample.weights * X[:, columns[0]]) @ X[:, columns]
            matrix[0] = -products[1:] / (products[0] or 1.0)
        matrix = matrix @ _orthonormalising(whole, X[:, columns] @ matrix)
        groups.append(_Group(first + term, columns, matrix, float(composition.weights[columns[0]])))
    return groups


def _orthonormalising(problem: Problem, X: Floats) -> Floats:
    """To the one basis that depends on the span alone, since the pivot looks at single columns."""
    roots = np.sqrt(problem.sample.weights / len(X))[:, None]
    basis, lengths, turn = np.linalg.svd(X * roots, full_matrices=False)
    rank = int(np.count_nonzero(lengths > _DEPENDENT))
    guide = np.random.default_rng(0).standard_normal((len(X), rank))
    left, _, right = np.linalg.svd(basis[:, :rank].T @ guide)
    return turn[:rank].T / lengths[:rank] @ left @ right
