"""The lasso."""

from __future__ import annotations

from qdsl.ir.penalties import Lasso
from qdsl.methods.penalties.method import Method


class LassoMethod(Method[Lasso]):
    node = Lasso
    tuning = "cv"
    objective = "+ lambda * sum_j |b_j|"
