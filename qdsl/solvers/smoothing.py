"""The check loss with its kink smoothed by the normal distribution."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np

from qdsl.arrays import Floats
from qdsl.solvers.bounds import CHECK_LOSS, Bounds
from qdsl.solvers.compiled import entry
from qdsl.solvers.program import Sample

# Taylor series of this degree around these knots give Phi and its slope to 1e-14, and four times
# as fast as `ndtr` and `exp` do. Beyond the last knot, Phi is 0 or 1 to the last digit.
_DEGREE, _KNOTS_PER_UNIT, _LAST_KNOT = 6, 64, 9


@dataclass(frozen=True)
class SmoothedLoss:
    """mean_k mean_i weight_i * r_ki (w_ki - d_i Phi(-r_ki / h)), with w and d of `bounds`"""

    sample: Sample
    taus: Floats
    bandwidth: float
    bounds: Bounds = CHECK_LOSS

    def at(self, fitted: Floats) -> tuple[float, Floats]:
        """The loss of fitted values (K, n), and K times its derivative in them."""
        if self.sample.event is None:
            return self._at(self.sample.weights, self.taus, fitted)
        widths, high = self._boxes
        loss, slope = self._at(widths, 0 * self.taus, fitted)
        return loss + float(np.mean(high * (self.sample.y - fitted))), slope - high / len(widths)

    @cached_property
    def _boxes(self) -> tuple[Floats, Floats]:
        low, high = self.bounds.boxes(self.sample, self.taus)
        return high[0] - low[0], high

    def _at(self, weights: Floats, taus: Floats, fitted: Floats) -> tuple[float, Floats]:
        given = self.sample.y, weights, taus, fitted
        y, weights, taus, fitted = (np.require(a, np.float64, ["C", "W"]) for a in given)
        slope = np.empty(fitted.shape)
        total = _evaluate(y, weights, taus, fitted, float(self.bandwidth), _series(), slope)
        return total / fitted.size, slope


@cache
def _series() -> Floats:
    """The Taylor coefficients of Phi(-z) at each knot."""
    from scipy.special import eval_hermitenorm, factorial, ndtr

    z = np.linspace(-_LAST_KNOT, _LAST_KNOT, 2 * _LAST_KNOT * _KNOTS_PER_UNIT + 1)[:, None]
    orders, density = np.arange(1, _DEGREE + 1), np.exp(-z * z / 2) / np.sqrt(2 * np.pi)
    series = (-1.0) ** orders * eval_hermitenorm(orders - 1, z) * density / factorial(orders)
    series = np.hstack([ndtr(-z), series])
    series[0], series[-1] = np.eye(_DEGREE + 1)[0], 0.0
    return series


@entry
def _evaluate(
    y: Floats,
    weights: Floats,
    taus: Floats,
    fitted: Floats,
    bandwidth: float,
    series: Floats,
    slope: Floats,
) -> float:
    total, per_row, per_unit = 0.0, -1 / len(y), 1 / bandwidth
    for k in range(len(taus)):
        fit, slopes = fitted[k], slope[k]
        for i in range(len(y)):
            residual = y[i] - fit[i]
            z = max(-_LAST_KNOT * 1.0, min(_LAST_KNOT * 1.0, residual * per_unit))
            knot = int((z + _LAST_KNOT) * _KNOTS_PER_UNIT + 0.5)
            terms, offset = series[np.uint64(knot)], z + _LAST_KNOT - knot / _KNOTS_PER_UNIT
            value, rate = terms[_DEGREE], 0.0
            for order in range(_DEGREE - 1, -1, -1):
                value, rate = value * offset + terms[order], rate * offset + value
            total += weights[i] * residual * (taus[k] - value)
            slopes[i] = per_row * weights[i] * (taus[k] - value - z * rate)
    return total
