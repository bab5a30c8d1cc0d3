"""The scorer of rows that a fit has not seen."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from qdsl.compiler.mirror import Mirror
from qdsl.design import Outcome
from qdsl.errors import warn
from qdsl.methods.scoring import Scorer

_FEWEST_ROWS = 30  # with fewer, their own estimate of the censoring biases the loss downwards


def scorer_for(mirror: Mirror, outcome: Outcome, training: Outcome | None) -> Scorer:
    """A few censored rows are weighted by the censoring of the `training` rows and their own."""
    n = len(outcome.y)
    if outcome.event is None or n >= _FEWEST_ROWS:
        return mirror.scorer(outcome)
    if training is None:
        warn(
            f"{n} rows are too few to estimate their censoring, so the loss is too low; "
            f"score {_FEWEST_ROWS} or more at once"
        )
        return mirror.scorer(outcome)
    both = training.joined(outcome)
    scorer = mirror.scorer(both).take_rows(len(training.y) + np.arange(n))
    assert both.weights is not None
    return replace(scorer, weights=scorer.weights * both.weights.mean() / both.weights[-n:].mean())
