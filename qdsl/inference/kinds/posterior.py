"""The covariance of a fit with penalised curves, from the densities that chose their smoothness."""

from functools import cached_property

from qdsl.inference.curve_covariance import CurveCovariance
from qdsl.inference.kinds.kind import Kind
from qdsl.inference.specification import Traits


class Posterior(Kind):
    name = "posterior"
    takes_clusters = True

    @classmethod
    def refusal(cls, traits: Traits) -> str | None:
        reason = "`const()`, or a model with no `df=auto` curve outside its candidates"
        return None if traits.has_posterior else reason

    @cached_property
    def covariance(self) -> CurveCovariance:
        return CurveCovariance(self.estimator.rows)
