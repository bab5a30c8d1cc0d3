"""The one place where a covariance is obtained. Every statistic reads it through `Covariance`."""

from __future__ import annotations

from typing import Protocol

from qdsl.arrays import Floats
from qdsl.inference.bootstrap import bootstrap
from qdsl.inference.clustered import clustered_sandwich
from qdsl.inference.factor_sandwich import FactorSandwich
from qdsl.inference.posterior import curve_covariance
from qdsl.inference.request import Request
from qdsl.inference.sandwich import densities, sandwich
from qdsl.inference.target import Target


class Covariance(Protocol):
    """Of the m coefficients at K levels, on the solvers' scale. NaN where it is not known."""

    def errors(self, contrasts: Floats) -> Floats:
        """(K, q) standard errors of the combinations in the rows of `contrasts`."""
        ...

    def joint(self, contrasts: Floats) -> Floats:
        """(K q, K q) covariance of those combinations, one level after the other."""
        ...


def covariance_of(target: Target, request: Request) -> Covariance:
    if len(target.problem.bends):
        return curve_covariance(target, request)
    if request.se == "boot":
        return bootstrap(target, request.draws)
    if request.se == "cluster":
        return clustered_sandwich(target)
    if target.problem.sparse:
        return FactorSandwich.of(target, densities(target, request.se))
    return sandwich(target, request.se)
