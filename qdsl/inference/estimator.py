"""All that inference may ask of a fit, whether it holds its rows or only sums over them."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from typing import TYPE_CHECKING, Protocol

from qdsl.arrays import Floats, Ints
from qdsl.inference.estimates import Estimates
from qdsl.inference.rare_levels import Rarity

if TYPE_CHECKING:
    from qdsl.inference.target import Target


class Estimator(Protocol):
    @property
    def estimates(self) -> Estimates: ...

    @property
    def rows(self) -> Target:
        """For residuals and refits. Only a kind of error that `needs_rows` asks for them."""
        ...

    def at_levels(self, places: Ints) -> Estimator: ...

    def conditioned(self) -> tuple[Estimator, Floats | None, Rarity | None]:
        """The same fit on well-conditioned columns, the map to those, and its small groups."""
        ...

    def meat(self) -> Floats:
        """The covariance of the scores, but for tau (1 - tau)."""
        ...

    def jacobians(
        self, se: str, densities: Callable[[Target], Iterable[Floats]]
    ) -> Iterable[Floats]:
        """Of the scores at each level, by the kind of error of this name and these densities."""
        ...
