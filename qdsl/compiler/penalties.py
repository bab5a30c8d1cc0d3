"""What each penalty can be combined with. A new penalty gets its entry here."""

from __future__ import annotations

from dataclasses import dataclass

from qdsl.ir.options import Rule
from qdsl.ir.penalties import L0, AdaptiveLasso, Concave, Fused, Lasso, Penalty


@dataclass(frozen=True)
class Traits:
    tuning: Rule  # the default
    weighted_lasso: bool  # ends in one per level, so it allows `Surv()`, `pivotal`, `grid=exact`
    objective: str  # the penalty's term, for `explain`
    nearest: str = ""  # what to use where the penalty has no method


_TRAITS: dict[type, Traits] = {
    Lasso: Traits("cv", True, "lambda * sum_j |b_j|"),
    AdaptiveLasso: Traits("gic(refit)", True, "lambda * sum_j omega_j |b_j|"),
    Concave: Traits("qbic", True, "sum_j p_lambda(|b_j|)"),
    Fused: Traits(
        "bic",
        False,
        "lambda * (weighted slopes + weighted differences between levels)",
        "`penalty=alasso(uniform)`",
    ),
    L0: Traits("ebic", False, "at most `size` nonzero columns", "`screen=l0(20), penalty=alasso`"),
}


def traits(penalty: Penalty) -> Traits:
    return _TRAITS[type(penalty)]
