"""How rarely a sum of scores is as large as the one seen.

The normal law is far too optimistic when a few rows carry the sum, as for a rare level, a skewed
column or a tail. The saddlepoint approximation is not, and needs only the sum's cumulant function.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Protocol

import numpy as np
from scipy.special import chdtrc, gammaln, log_ndtr

from qdsl.arrays import Floats, Ints

_ATOMS = 16
_MOST_ROWS = 1500  # beyond this, a sample of the rows stands for them all
_STEPS = 4
_LARGEST_EXPONENT = 300.0
_ORDERS = np.array([[2], [3], [4]])

Cumulants = tuple[Floats, Floats, Floats]  # K(t), K'(t) and K''(t) of each row's term, (c, n)


class Law(Protocol):
    """The null distribution of each row's score."""

    @property
    def values(self) -> Floats:
        """(J,): what a score can be, or by how much it can jump."""
        ...

    def cumulants(self, terms: Floats, t: Floats, rows: Ints) -> Cumulants:
        """`terms` (c, n, J) is what each of the values would add to each of c sums."""
        ...

    def moments(self) -> Floats:
        """The second, third and fourth cumulants of a score: (3, n), or (3, 1) if rows agree."""
        ...


@dataclass(frozen=True)
class SharedLaw:
    """Every row draws its score from the same distribution."""

    values: Floats
    chances: Floats

    @staticmethod
    def of(scores: Floats, weights: Floats) -> SharedLaw:
        bins = (scores - scores.min()) * (_ATOMS - 0.5) / (np.ptp(scores) or 1.0)
        values, chances = _binned(bins, scores, weights / weights.sum())
        return SharedLaw(values - chances @ values, chances)

    def cumulants(self, terms: Floats, t: Floats, rows: Ints) -> Cumulants:
        tilted = np.exp(np.clip(t * terms, -_LARGEST_EXPONENT, _LARGEST_EXPONENT))
        total, first = tilted @ self.chances, tilted * terms
        mean = first @ self.chances / total
        return np.log(total), mean, (first * terms) @ self.chances / total - mean**2

    def moments(self) -> Floats:
        second, third, fourth = self.values**_ORDERS @ self.chances
        return np.array([[second], [third], [fourth - 3 * second**2]])


@dataclass(frozen=True)
class CountingLaw:
    """Each row meets the hazard for as long as it is at risk, whatever ends that."""

    values: Floats  # the jump that an event brings, in each of J stretches of the ranks
    exposure: Floats  # (n, J)

    @staticmethod
    def of(jumps: Floats, hazard: Floats, place_of: Ints, missed: Ints) -> CountingLaw:
        """`jumps` and `hazard` are by place."""
        hazard = hazard * (np.abs(jumps) > 1e-6)
        total = np.cumsum(hazard)
        width = (total[-1] or 1.0) / _ATOMS
        values, masses = _binned((total - hazard / 2) / width, jumps, hazard)
        starts = np.cumsum(masses) - masses
        met = np.clip(np.append(0.0, total)[:, None] - starts, 0.0, masses)
        return CountingLaw(values, met[place_of + 1] - met[missed])

    def cumulants(self, terms: Floats, t: Floats, rows: Ints) -> Cumulants:
        exponent, exposure = np.minimum(t * terms, _LARGEST_EXPONENT), self.exposure[rows]
        growth, mean = np.expm1(exponent), exposure * terms
        return (
            np.einsum("cnj,cnj->cn", growth - exponent, exposure),
            np.einsum("cnj,cnj->cn", growth, mean),
            np.einsum("cnj,cnj->cn", growth + 1, mean * terms),
        )

    def moments(self) -> Floats:
        return self.values**_ORDERS @ self.exposure.T


def _binned(bins: Floats, values: Floats, masses: Floats) -> tuple[Floats, Floats]:
    """The mean value and the total mass in each bin that has any."""
    whole = bins.astype(np.int64)
    totals, sums = np.bincount(whole, masses), np.bincount(whole, masses * values)
    return sums[totals > 0] / totals[totals > 0], totals[totals > 0].astype(float)


def saddlepoint(law: Law, loadings: Floats, z: Floats, inflation: Floats) -> Floats:
    """The normal deviates that are as rare as sums of `z` standard deviations, and at most `z`.

    Each of c sums weighs the rows' scores by `loadings` (c, n). With an `inflation` of the
    variance, each row counts as one of that many copies.
    """
    rows, counts = _stand_ins(loadings)
    terms = np.take_along_axis(loadings, rows, axis=1)[:, :, None] * law.values

    def cumulants(t: Floats) -> list[Floats]:
        return [
            (part * counts).sum(axis=1) for part in law.cumulants(terms, t[:, None, None], rows)
        ]

    deviation = np.sqrt(np.maximum(cumulants(np.zeros(len(z)))[2], 1e-300))
    terms /= deviation[:, None, None]
    target = z * np.sqrt(inflation)
    # Past t = target the tail is lighter than the normal one, which is then used.
    low, high = np.zeros(len(z)), target
    t = np.minimum(target, 4 / np.maximum(terms.max(axis=(1, 2)), 1e-300))
    rate, curvature = np.zeros(len(z)), np.zeros(len(z))
    for _ in range(_STEPS):
        value, slope, bend = cumulants(t)
        # Any t gives a lower bound on the rate, so stopping early errs on the safe side.
        better = t * target - value > rate
        rate = np.where(better, t * target - value, rate)
        curvature = np.where(better, t * t * bend, curvature)
        low, high = np.where(slope < target, t, low), np.where(slope < target, high, t)
        slope, bend = np.maximum(slope, 1e-300), np.maximum(bend, 1e-12)
        step = np.minimum(t + slope / bend * np.log(target / slope), target)
        step = np.where((step >= low) & (step <= high), step, (low + high) / 2)
        if (np.abs(step - t) <= 0.02 * t).all():
            break
        t = step
    root = np.sqrt(np.maximum(2 * rate / inflation, 1e-12))
    # Barndorff-Nielsen's correction where it lowers the root, as far as Chernoff's bound.
    ratio = np.clip(np.sqrt(np.maximum(curvature, 0.0) / inflation) / root, 0.8 / root, None)
    return np.clip(root + np.log(np.minimum(ratio, 1.0)) / root, 0.0, z)


def poisson_deviate(z: Floats, skewness: Floats, kurtosis: Floats) -> Floats:
    """A quick stand-in for `saddlepoint` at moderate `z`, from two cumulants of each sum.

    It is the deviate of the Poisson count whose tail has the same Cornish-Fisher terms at `z`.
    """
    jump = np.maximum(skewness + np.maximum(kurtosis, 0.0) * z / 4, 1e-3)
    excess = jump * z
    return np.sqrt(2 * np.maximum((1 + excess) * np.log1p(excess) - excess, 0.0)) / jump


def _stand_ins(loadings: Floats) -> tuple[Ints, Floats]:
    """Rows for each sum, and how many each stands for. Those that weigh most are always in."""
    c, n = loadings.shape
    if n <= _MOST_ROWS:
        return np.broadcast_to(np.arange(n), (c, n)), np.ones((c, n))
    rows, counts = np.empty((c, _MOST_ROWS), np.int64), np.empty((c, _MOST_ROWS))
    for own, place, count in zip(loadings, rows, counts, strict=True):
        order = np.argsort(own)
        sizes = own[order] ** 2
        total = np.cumsum(sizes)
        picked = np.searchsorted(total, (np.arange(_MOST_ROWS) + 0.5) * total[-1] / _MOST_ROWS)
        place[:], count[:] = order[picked], total[-1] / _MOST_ROWS / sizes[picked]
    return rows, counts


def log_chi2_tail(statistic: Floats, df: Ints) -> Floats:
    """The log p-value, also where the p-value itself is too small to hold; 0 where `df` is."""
    half = np.maximum(statistic, 0.0) / 2
    result = np.where(df == 2, -half, 0.0)
    one, more = df == 1, df > 2
    result[one] = np.log(2) + log_ndtr(-np.sqrt(2 * half[one]))
    if more.any():
        shape, x = df[more] / 2, half[more]
        tail = chdtrc(df[more], 2 * x)
        far = (shape - 1) * np.log(np.maximum(x, 1.0)) - x - gammaln(shape)
        result[more] = np.where(tail > 1e-300, np.log(np.maximum(tail, 1e-300)), far)
    return result
