"""Mehrotra's predictor and corrector, on three kinds of pair whose products go to zero together.

The parts of a residual above and below zero pair with the room that the row's dual value has up to
`high` and down to `low`. A group's length pairs with its slack, `c (1 - |e|^2) / 2`.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from qdsl.arrays import Bools, Floats
from qdsl.runtime.state import checkpoint
from qdsl.solvers.norms.program import NormProgram

_MOST_STEPS = 80
_TO_BOUNDARY = 0.995
_CLOSE = 1e-6  # from this error on, rounding in the linear system shows
_DIVERGED = 1e9  # times the size of the response


@dataclass(frozen=True)
class Point:
    values: Floats  # with exact zeros
    dual: Floats
    diverged: bool = False


def minimise(
    program: NormProgram, values: Floats, dual: Floats, smoothing: float, tolerance: float
) -> Point:
    """From a guess, which is trusted the less the larger `smoothing` is. y has a size near 1."""
    iterate, best = _Iterate(program, values, dual, smoothing), None
    least, stalls = np.inf, 0
    for _ in range(_MOST_STEPS):
        checkpoint()
        error = iterate.error()
        if not np.abs(iterate.b).max(initial=0.0) < _DIVERGED:
            return Point(values, dual, diverged=True)
        if error < least:
            least, best = error, (iterate.b, iterate.x, iterate.z)
        elif least < _CLOSE and (stalls := stalls + 1) > 2:  # rounding has taken over
            break
        if error <= tolerance:
            break
        iterate.step(careful=error < _CLOSE)
    assert best is not None
    return Point(*iterate.rounded(*best), diverged=least > 1e-4)


class _Iterate:
    """`x` holds the parts above, the parts below and the lengths; `z` holds their partners."""

    def __init__(self, program: NormProgram, b: Floats, u: Floats, smoothing: float) -> None:
        self._program, self._n = program, len(program.y)
        self._width = width = program.high - program.low
        # A group that costs nothing keeps an idle pair, so that no array needs to be cut.
        self._costly = program.cost > 0
        self._bound = 1.0 * self._costly[program.group_of]
        self._c = c = np.where(self._costly, program.cost, 1.0)
        self._own_c = c[program.group_of]
        residuals = program.y - program.times(b)
        self._typical = typical = max(float(np.abs(residuals).mean()), 1e-4)
        e = (program.scores(u) + program.pull - program.curvature * b) * self._bound / self._own_c
        lengths, norms = np.sqrt(self._sum(b * b * self._bound)), np.sqrt(self._sum(e * e))
        mu = smoothing * typical * float(width.mean())
        # Each pair keeps its difference and gets the product mu.
        share = np.clip((u - program.low) / width, 0.0, 1.0)
        above, room = _pair(residuals, (1 - share) * width, typical / width, mu)
        below, floor = _pair(-residuals, share * width, typical / width, mu)
        room, floor = room * width / (room + floor), floor * width / (room + floor)
        slack = np.where(lengths > 0, 0.0, c * (1 - norms**2) / 2)
        t, slack = _pair(lengths, slack, 0.3 * typical / np.maximum(c, width.mean()), mu)
        used = (lengths > 0)[program.group_of]
        e = np.where(used, b / t[program.group_of], e / np.maximum(norms, 1.0)[program.group_of])
        self._e = e * self._bound
        self.b = np.where(self._bound > 0, t[program.group_of] * e, b)
        self.x, self.z = np.concatenate([above, below, t]), np.concatenate([room, floor, slack])

    def error(self) -> float:
        """What is left of the gap and of the equations, against the objective's size."""
        program, n, x, z, b, e = self._program, self._n, self.x, self.z, self.b, self._e
        self._t = x[2 * n :][program.group_of]
        self._rows = program.y - program.times(b) - x[:n] + x[n : 2 * n]
        scores = program.scores(program.low + z[n : 2 * n]) + program.pull
        self._columns = scores - program.curvature * b - self._own_c * e
        self._directions = (self._t * e - b) * self._bound
        self._squares = self._c * self._sum(e * e)
        self._slacks = (self._c - self._squares) / 2 - z[2 * n :]
        self._products = x * z
        self._total = float(self._products.sum())
        size = float(self._width @ (x[:n] + x[n : 2 * n]) / 2 + self._c @ x[2 * n :]) + 1e-4 * n
        unmet = np.abs(self._rows) @ self._width + np.abs(self._directions) @ self._own_c
        unmet += self._typical * (np.abs(self._columns).sum() + np.abs(self._slacks).sum())
        # Rounding a group to zero moves the rows that are on the fit.
        unmet += 0.1 * min(n, len(b)) * (x[2 * n :] @ self._absent(x, z))
        return (self._total + float(unmet)) / size

    def step(self, careful: bool) -> None:
        program, n, x, z, e = self._program, self._n, self.x, self.z, self._e
        group_of, t, slack = program.group_of, x[2 * n :], z[2 * n :]
        ratios, pulls, total = x / z, self._own_c * e, slack + self._squares
        rates = self._own_c * self._bound / self._t
        spread, across = ratios[:n] + ratios[n : 2 * n], program.curvature + rates
        axis = pulls / np.sqrt(t * total)[group_of]
        along = program.curvature + rates * (slack / total)[group_of]
        rough = program.system(spread, across, axis, along)

        def refined(f: Floats, g: Floats) -> tuple[Floats, Floats]:
            du, db = rough(f, g)
            curved = across * db - axis * self._sum(axis * db)[group_of]
            more = rough(f - program.times(db) - spread * du, g - curved + program.scores(du))
            return du + more[0], db + more[1]

        system = refined if careful else rough

        def direction(aims: Floats, turns: Floats, slacks: Floats) -> tuple[Floats, ...]:
            moves = aims / z
            lead = (aims[2 * n :] - t * slacks - self._sum(pulls * turns)) / total
            du, db = system(
                self._rows - moves[:n] + moves[n : 2 * n],
                self._columns + rates * (turns + e * lead[group_of]),
            )
            dt = self._sum(pulls * db) / total + lead
            dz = np.concatenate([-du, du, (aims[2 * n :] - slack * dt) / t])
            dx = moves - ratios * dz
            dx[2 * n :] = dt
            de = (db - turns - e * dt[group_of]) * rates / self._own_c
            return dx, dz, db, de, np.array(min((dx / x).min(), (dz / z).min()))

        dx, dz, db, de, fall = direction(-self._products, self._directions, self._slacks)
        length = 1 / max(1.0, -float(fall))
        aim = (float((x + length * dx) @ (z + length * dz)) / self._total) ** 2
        dx, dz, db, de, fall = direction(
            min(aim, 1.0) * self._total / len(x) - self._products - length * dx * dz,
            self._directions + length * dx[2 * n :][group_of] * de,
            self._slacks - length * self._c * self._sum(de * de) / 2,
        )
        length = 1 / max(1.0, -float(fall) / _TO_BOUNDARY)
        self.x, self.z = x + length * dx, z + length * dz
        self.b, self._e = self.b + length * db, e + length * de

    def rounded(self, b: Floats, x: Floats, z: Floats) -> tuple[Floats, Floats]:
        """The slopes with exact zeros, and the dual point."""
        program, n = self._program, self._n
        return np.where(self._absent(x, z)[program.group_of], 0.0, b), program.low + z[n : 2 * n]

    def _absent(self, x: Floats, z: Floats) -> Bools:
        """The groups whose length is the vanishing one of its pair."""
        return x[2 * self._n :] * self._c < 0.01 * self._typical * z[2 * self._n :] * self._costly

    def _sum(self, by_variable: Floats) -> Floats:
        return np.asarray(np.bincount(self._program.group_of, by_variable, len(self._c)), float)


def _pair(x: Floats, z: Floats, rate: Floats, mu: float) -> tuple[Floats, Floats]:
    """The positive pair with the product `mu` and the same `x - rate * z`, but for a negative x."""
    difference = np.maximum(x, 0.0) - rate * z
    larger = (np.abs(difference) + np.sqrt(difference**2 + 4 * rate * mu)) / 2
    x = np.where(difference > 0, larger, rate * mu / larger)
    return x, mu / x
