"""Tests of a penalised curve. Its many shrunk coefficients have no usable Wald statistic, so the
model is refitted with a few smooth, unpenalised columns in its place, and those are tested.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from qdsl.arrays import Bools, Floats
from qdsl.errors import QdslError
from qdsl.inference.target import Target
from qdsl.methods.curves.low_rank import LowRankBasis


def on_low_rank_basis(target: Target, contrasts: Floats) -> tuple[Target, Floats, Bools]:
    """The refit, the contrasts that are left, and which ones those are."""
    problem, tested = target.problem, np.any(contrasts, axis=0)
    mixed = contrasts[np.count_nonzero(contrasts, axis=1) > 1][:, problem.bends].any()
    if mixed or any(0 < tested[c.bends].sum() < len(c.bends) for c in problem.curves):
        raise QdslError(
            "a curve with `df=auto` is tested whole, or against its line",
            hint="name the term, or give the curves a fixed `df`",
        )
    stand_in = LowRankBasis.of(problem, tested)
    kept = stand_in.columns
    target = replace(
        target,
        task=replace(target.task, problem=stand_in.problem),
        columns=target.columns[kept],
        present=target.present[:, kept],
        entangled=target.entangled[kept],
    )
    left = np.any(contrasts[:, kept], axis=1)
    return target.refitted(), contrasts[left][:, kept], left
