"""The weighted bootstrap (Jin, Ying and Wei 2001): an exponential weight per row or cluster.

No row ever leaves the sample, so a rare factor level cannot make a draw singular, and the last
draw's vertex is a feasible start for the next.
"""

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from qdsl.arrays import Bools, Floats
from qdsl.compiler.explanation import describe_levels
from qdsl.inference.curve_covariance import CurveCovariance
from qdsl.inference.draws import Draws, drawn
from qdsl.inference.kinds.kind import DEFAULT_DRAWS, Kind
from qdsl.inference.specification import Traits
from qdsl.inference.target import Target

_STREAM = 4


class Bootstrap(Kind):
    name = "boot"
    takes_clusters = takes_draws = True

    @classmethod
    def refusal(cls, traits: Traits) -> None:
        return None

    @property
    def method(self) -> str:
        return f"bootstrap, {self.request.draws or DEFAULT_DRAWS} draws"

    @cached_property
    def covariance(self) -> Draws:
        target = self.estimator.rows
        draws = bootstrap(target, self.request.draws or DEFAULT_DRAWS)
        return CurveCovariance(target).with_bias(draws) if target.estimates.penalised else draws

    def obstacles(self) -> dict[str, Bools]:
        reason = "the censoring leaves the level not identified in most draws"
        return {reason: ~self.covariance.surviving}

    def warnings(self, contrasts: Floats, usable: Bools, pooled: bool) -> Iterator[str]:
        counts, total = self.covariance.counts, len(self.covariance.values)
        if (short := usable & (counts < total)).any():
            yield (
                f"the censoring leaves up to {total - counts[short].min()} of {total} draws not "
                f"identified at {describe_levels(self.estimator.estimates.taus[short])}, "
                "where the errors rest on the other draws and may be too small"
            )


def bootstrap(target: Target, draws: int) -> Draws:
    return Draws(drawn(_draw_chunk, target, draws, target.present.size))


def _draw_chunk(target: Target, chunk: tuple[int, int]) -> Floats:
    start, count = chunk
    rng = np.random.default_rng([target.task.seed, _STREAM, start])
    n_units, units = target.n_units, slice(None) if target.groups is None else target.groups
    factors = (rng.standard_exponential(n_units)[units] for _ in range(count))
    return np.array(list(target.refits(factors)))
