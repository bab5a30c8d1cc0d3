"""The one table of defaults for `se`."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Literal

import numpy as np

from qdsl.compiler.plan import Plan
from qdsl.inference.estimator import Estimator
from qdsl.inference.kinds import kind_named
from qdsl.inference.soundness import has_even_densities, has_ties, needs_scores
from qdsl.inference.specification import Request, Traits

# Tests are that `one` coefficient or `several` are zero, or that slopes are `equal`.
Purpose = Literal[
    "coefficients", "debiased", "curves", "predictions", "effects", "one", "several", "equal"
]
_TABLES = ("coefficients", "debiased", "curves")


def _preferences(
    estimator: Estimator, request: Request, purpose: Purpose, of_curve: bool
) -> Iterator[tuple[str, object]]:
    """Each kind, and whether it is wanted. The first that is wanted and has a method is taken."""
    traits, clustered = request.traits, request.cluster is not None
    is_test = purpose in ("one", "several", "equal")
    # Noisy densities make a Wald test across levels reject too often. That of equal slopes is
    # quantreg's, and holds its size where `nid` is sound.
    across = is_test and len(estimator.estimates.taus) > 1 and not traits.large_factor
    pooled = across and purpose != "equal"
    yield "posterior", not of_curve
    # On half of the rows, with many columns, the intervals of the formulas are too short.
    yield "boot", request.split or request.cluster != traits.cluster
    yield "boot", clustered and (across or of_curve)
    yield "boot", is_test and not estimator.estimates.present.all()
    yield "cluster", clustered
    yield "ker", traits.short_groups and not of_curve
    yield "boot", pooled and of_curve and np.ptp(estimator.rows.problem.sample.weights)
    yield "score", pooled and not refusal("score", request) and has_ties(estimator.rows)
    yield "rank", pooled
    yield "boot", pooled
    scored = purpose not in ("curves", "predictions") and not refusal("score", request)
    joint = purpose == "several"
    yield "score", scored and needs_scores(estimator.rows, joint or purpose == "equal")
    # Controls that were chosen for their fit crowd the residuals, which misleads `nid`.
    yield "score", scored and purpose == "debiased"
    uneven = traits.evenness < 0.95 and not traits.sparse
    yield "boot", uneven and purpose not in _TABLES and not (across or of_curve)
    yield "score", scored and (uneven or not has_even_densities(estimator.rows, joint))
    yield "nid", True
    yield "boot", True


def chosen_kind(
    estimator: Estimator, request: Request, purpose: Purpose, of_curve: bool = False
) -> str:
    """`of_curve` says that a penalised curve is tested, through a low-rank basis."""
    preferences = _preferences(estimator, request, purpose, of_curve)
    return request.se or next(
        se for se, wanted in preferences if wanted and not refusal(se, request)
    )


def refusal(se: str, request: Request) -> str | None:
    """What this kind has no method for."""
    kind = kind_named(se)
    if kind.needs_rows and not request.traits.in_memory:
        return "data that are read in partitions"
    if request.cluster is not None and not kind.takes_clusters:
        return "`cluster=`"
    undrawn = request.draws is not None and not kind.takes_draws
    return kind.refusal(request.traits) or ("`draws=`" if undrawn else None)


def is_classical(plan: Plan) -> bool:
    """Whether quantreg has this model, so that R's function names can give R's numbers."""
    traits = Traits.of(plan)
    return not (
        traits.without_formula or traits.has_posterior or traits.cluster or traits.short_groups
    )
