"""Candidates that the data can hardly tell from a selected term."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from qdsl.arrays import Floats, Ints
from qdsl.errors import listing
from qdsl.methods.problem import Problem
from qdsl.runtime.parallel import checkpoint

_NEAR = 0.95  # correlation
_IDENTICAL = 1 - 1e-10
_MOST_COLUMNS = 500  # of the selected terms; a larger model is one for prediction
_BLOCK_ENTRIES = 1 << 20


@dataclass(frozen=True)
class LookAlikes:
    """Pairs of terms, by their numbers in the layout, the closest first."""

    chosen: Ints
    other: Ints
    correlation: Floats  # in absolute value; exactly 1 where they are identical up to their coding

    def in_words(self, names: Sequence[str], most: int = 5) -> list[str]:
        """A sentence for each of the first `most` chosen terms."""
        chosen = list(dict.fromkeys(self.chosen.tolist()))
        sentences = [self._sentence(names, term) for term in chosen[:most]]
        if rest := [names[term] for term in chosen[most:]]:
            sentences.append(f"other candidates also resemble {listing(rest)}")
        return sentences

    def _sentence(self, names: Sequence[str], term: int) -> str:
        mine, identical, parts = self.chosen == term, self.correlation == 1, []
        if same := [names[other] for other in self.other[mine & identical]]:
            parts.append(f"identical to {listing(same)}")
        if near := [names[other] for other in self.other[mine & ~identical]]:
            least = np.floor(1000 * self.correlation[mine].min()) / 1000
            parts.append(f"nearly identical to {listing(near)} (correlation at least {least:g})")
        verdict = "cannot tell" if same else "can hardly tell"
        return f"`{names[term]}` is {' and '.join(parts)}: the data {verdict} which one acts"


def look_alikes(problem: Problem, terms: Ints) -> LookAlikes | None:
    """The candidates that are nearly one of `terms`, if there are any.

    Terms of several columns are compared by their least canonical correlation.
    """
    term_of, pairs = problem.term_of, []
    widths = np.bincount(term_of)
    if widths[terms].sum() > _MOST_COLUMNS:
        return None
    candidates = np.unique(term_of[problem.penalised])
    for width in np.unique(widths[terms]).tolist():
        chosen, others = terms[widths[terms] == width], candidates[widths[candidates] == width]
        bases = _orthonormal(problem, chosen, width)
        step = max(_BLOCK_ENTRIES // (width * max(bases.shape[1], len(chosen) * width)), 1)
        for start in range(0, len(others), step):
            checkpoint()
            some = others[start : start + step]
            products = np.tensordot(bases, _orthonormal(problem, some, width), (1, 1))
            closeness = np.abs(products[:, 0, :, 0])
            if width > 1:
                closeness = np.linalg.svd(products.swapaxes(1, 2), compute_uv=False)[..., -1]
            # A pair of chosen terms is listed once.
            new = (chosen[:, None] < some) | ~np.isin(some, chosen)
            near = np.argwhere((closeness >= _NEAR) & new)
            pairs += [(chosen[i], some[j], closeness[i, j]) for i, j in near]
    if not pairs:
        return None
    table = np.array(pairs)
    table[table[:, 2] > _IDENTICAL, 2] = 1.0
    table = table[np.argsort(-table[:, 2], kind="stable")]
    return LookAlikes(table[:, 0].astype(np.int64), table[:, 1].astype(np.int64), table[:, 2])


def _orthonormal(problem: Problem, terms: Ints, width: int) -> Floats:
    """A basis (terms, n, width) of each term's centred columns, under the weights."""
    X, weights = problem.sample.X, problem.sample.weights
    columns = problem.term_of.searchsorted(terms)[:, None] + np.arange(width)
    block = np.asarray(X.take(columns.ravel(), axis=1))
    block = (block - weights @ block / weights.sum()) * np.sqrt(weights)[:, None]
    if width == 1:
        lengths = np.linalg.norm(block, axis=0)
        return (block / np.where(lengths > 1e-9, lengths, np.inf)).T[:, :, None]
    blocks = block.reshape(len(X), len(terms), width).swapaxes(0, 1)
    bases, sizes, _ = np.linalg.svd(blocks, full_matrices=False)
    return bases * (sizes > 1e-9)[:, None]
