"""What a censored fit cannot tell: the levels that it left out, and times beyond the follow-up."""

from __future__ import annotations

import numpy as np

from qdsl.arrays import Bools, Floats
from qdsl.compiler.grids import plain_levels
from qdsl.compiler.mirror import Mirror
from qdsl.compiler.record import Record
from qdsl.compiler.training import Training

_SAME = 1e-9


def asked_levels(record: Record) -> Floats:
    """The fitted levels, with those that the events did not support."""
    if record.n_events is None:
        return record.taus
    mirror = Mirror.of(record.model)
    asked = mirror.taus(plain_levels(mirror.options(record.model.options)).taus)
    return np.union1d(record.taus, asked[is_left_out(record, asked)])


def is_left_out(record: Record, taus: Floats) -> Bools:
    """Whether each lies past the last level of a censored fit, on the side that is hidden."""
    mirror = Mirror.of(record.model)
    last = record.taus[mirror.order][-1]
    return (mirror.sign * (taus - last) > _SAME) & (record.n_events is not None)


def why_left_out(record: Record, taus: Floats) -> str:
    mirror = Mirror.of(record.model)
    which = f"tau = {taus[0]:g} was" if len(taus) == 1 else f"{len(taus)} of the levels were"
    last = record.taus[mirror.order][-1]
    return f"{which} left out, since the events support no level {mirror.beyond} {last:g}"


def end_of_follow_up(record: Record, training: Training | None) -> float | None:
    """On the scale of the coefficients; None for a plain response, or if it was not saved."""
    if record.follow_up is None and training is not None:
        return training.plan.follow_up
    return record.follow_up


def beyond_follow_up(record: Record, quantiles: Floats, end: float) -> Bools:
    return Mirror.of(record.model).sign * (quantiles - end) > _SAME * (1 + abs(end))
