"""A kind of standard error: what it accepts, and its covariance, intervals and tests."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property
from math import inf
from typing import ClassVar, NamedTuple

from qdsl.arrays import Bools, Floats
from qdsl.inference.curve_covariance import CurveCovariance
from qdsl.inference.draws import Draws
from qdsl.inference.estimator import Estimator
from qdsl.inference.factor_sandwich import FactorSandwich
from qdsl.inference.sandwich import Covariance, Sandwich
from qdsl.inference.specification import Request, Traits
from qdsl.inference.target import Target

DEFAULT_DRAWS = 500


class Inverted(NamedTuple):
    """What an inverted test gives for q contrasts at K levels."""

    below: Floats  # from the estimate down to the lower limit
    above: Floats
    ratios: Floats  # like t
    notes: tuple[str, ...] = ()


@dataclass
class Kind:
    """By default a sandwich of its `densities`, with Wald's intervals and tests.

    Contrasts are on the solvers' scale, where `nulls` are their values under the hypothesis.
    """

    name: ClassVar[str]
    needs_rows: ClassVar[bool] = True
    takes_clusters: ClassVar[bool] = False
    takes_draws: ClassVar[bool] = False
    has_errors: ClassVar[bool] = True
    least_in_group: ClassVar[int] = 5  # rows beyond a level, under which a group brings a warning
    advice_for_groups: ClassVar[str] = ""

    estimator: Estimator
    request: Request

    @classmethod
    def refusal(cls, traits: Traits) -> str | None:
        """What it has no method for."""
        return traits.without_formula

    @property
    def method(self) -> str:
        return self.name

    @staticmethod
    def densities(target: Target) -> Iterable[Floats]:
        """At each level, the density of each row's response at its fitted quantile."""
        raise NotImplementedError

    @cached_property
    def covariance(self) -> Covariance:
        estimator, estimates = self.estimator, self.estimator.estimates
        if estimates.penalised:
            return CurveCovariance(estimator.rows, self.densities(estimator.rows))
        if estimates.block_of is not None:
            return FactorSandwich.of(estimator.rows, self.densities(estimator.rows))
        jacobians = estimator.jacobians(self.name, self.densities)
        return Sandwich.of(estimates.taus, jacobians, estimator.meat(), estimates.present)

    @property
    def draws(self) -> Draws | None:
        """Of the coefficients, for bands over the levels."""
        return self.covariance if self.takes_draws else None  # type: ignore[return-value]

    @property
    def band_degrees(self) -> float:
        """Of freedom, in the scale of the draws."""
        return inf

    def inverted(self, contrasts: Floats, nulls: Floats, critical: Floats) -> Inverted | None:
        """Intervals and tests of its own, in place of Wald's."""
        return None

    def chi_square(self, contrasts: Floats, nulls: Floats) -> float | None:
        """Of its own test that all the contrasts have their null values at every level."""
        return None

    def chi_square_of_equality(self, contrasts: Floats) -> float | None:
        """Of its own test that each contrast has one value at all the levels."""
        return None

    def obstacles(self) -> dict[str, Bools]:
        """Reasons why whole levels have no result."""
        return {}

    def warnings(self, contrasts: Floats, usable: Bools, pooled: bool) -> Iterator[str]:
        """What weakens its results at the `usable` levels, or a test `pooled` over them."""
        yield from ()
