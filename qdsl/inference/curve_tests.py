"""Tests of a penalised curve. Its many shrunk coefficients have no usable Wald statistic, so the
model is refitted with a few smooth, unpenalised columns in its place, and those are tested.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from qdsl.arrays import Bools, Floats
from qdsl.errors import QdslError
from qdsl.inference.request import POSTERIOR, Request
from qdsl.inference.target import Target
from qdsl.methods.curves.low_rank import LowRankBasis


def tests_a_curve(target: Target, contrasts: Floats) -> bool:
    return bool(contrasts[:, target.problem.bends].any())


def on_stand_ins(
    target: Target, contrasts: Floats, request: Request, equal: bool
) -> tuple[Target, Floats, Bools, Request]:
    """The refit, the contrasts that are left, which ones those are, and the method for them."""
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
    if request.by_default and request.se in (POSTERIOR, "nid"):
        request = replace(request, se=_default(target, equal))
    left = np.any(contrasts[:, kept], axis=1)
    return target.refitted(), contrasts[left][:, kept], left, request


def _default(target: Target, equal: bool) -> str:
    """As for a model that had these columns from the start."""
    if target.problem.censored or target.task.noncrossing or target.groups is not None:
        return "boot"
    if equal or len(target.taus) == 1:
        return "nid"
    return "boot" if np.ptp(target.problem.sample.weights) else "rank"
