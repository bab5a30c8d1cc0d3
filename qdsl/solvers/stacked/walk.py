"""From band to band and working set to working set, until all rows and variables agree.

Pivots see a shaken response, so that no two kinks coincide, and a slightly tilted objective, so
that of equally good points the one with the lowest fit wins. The answer is cleared of both.
"""

from __future__ import annotations

from contextlib import suppress

import numpy as np

from qdsl.arrays import Floats, Ints
from qdsl.runtime.state import checkpoint
from qdsl.solvers.program import GAP_TOLERANCE
from qdsl.solvers.stacked.band import gather, near_rows
from qdsl.solvers.stacked.basis import Basis
from qdsl.solvers.stacked.certificate import certify
from qdsl.solvers.stacked.kernel.edges import BUDGET, CURVED, IDLE, LOOSE, Edges
from qdsl.solvers.stacked.kernel.pivoting import PAUSED, RAY, SOLVED, pivot
from qdsl.solvers.stacked.kernel.slots import Band, Entries
from qdsl.solvers.stacked.objective import Crowded, Optimum, Stalled, Terms, Unbounded

_SHAKES = (1e-10, 1e-12, 1e-8)  # tried in turn
_DRIFT = 1e-13
_FEWEST_NEAR = 96
_MOST_ROUNDS = 300
_WORK_PER_CALL = 3e8  # multiplications, about a tenth of a second: then Ctrl-C is heard
_ADMIT_ABOVE, _EVICT_BELOW = 0.95, 0.85  # shares of its cost that a variable's score has reached
_PILOT_SHARE = 6


def is_tall(n: int, p: int) -> bool:
    """Whether a walk starts from a subsample, and so never sees most rows in its band."""
    return n >= max(1500, 30 * p)


class Walk:
    """Each solve starts where the last one ended, whatever has changed in `terms`."""

    def __init__(self, terms: Terms, most_working: float = np.inf) -> None:
        self.terms, self.most_working = terms, most_working
        self.values = np.zeros(terms.stack.n_variables)
        self.warm, self._near, self._multiplier = False, 0, 0.0
        self._random = np.random.default_rng(0)
        self._gathered: tuple[Ints, Ints, Entries] | None = None
        self._links = slice(terms.stack.first_link, terms.stack.first_unit)
        self._tilt = terms.tilt()

    def solve(self) -> Optimum:
        if not self.warm:
            self._start_from_subsample()
        for shake in _SHAKES:
            if not (self.warm and self._spend()):
                self._start(shake)
            self.warm = False  # and so it stays, unless an answer comes
            with suppress(Stalled):
                optimum = self._descend()
                self.warm = True
                return optimum
        raise Stalled

    def start_near(self, values: Floats, firmness: Floats) -> None:
        """At a vertex near an interior point, whose weights on the blocks are `firmness`."""
        self.values, self.warm = values, False
        self._start(_SHAKES[0])
        if self.terms.stiffness == 0:
            count = min(len(self._basis.working) * 3 // 2 + 10, np.count_nonzero(firmness))
            rows = np.argsort(-firmness, kind="stable")[:count]
            self._basis.hold_firmest(rows, np.sqrt(firmness[rows]))
            self._side[self._basis.held] = 0.0
        with suppress(Stalled):
            self._survey()
            self.warm = True

    def _start_from_subsample(self) -> None:
        n, p = self.terms.stack.X.shape
        if not is_tall(n, p) or self.values.any():
            return
        count = n // _PILOT_SHARE
        rows = _PILOT_SHARE * np.arange(count) + self._random.integers(_PILOT_SHARE, size=count)
        with suppress(Stalled, Unbounded):
            self.values = Walk(self.terms.take_rows(rows), self.most_working).solve().values
        self._near = int(1.5 * n * np.sqrt(p / count))

    def _start(self, shake: float) -> None:
        """From the present values, with no row held."""
        terms, stack = self.terms, self.terms.stack
        noise = self._random.uniform(-shake, shake, stack.n_rows) * (np.abs(terms.y) + terms.size)
        noise[self._links] /= 10
        noise[terms.constraints] = -np.abs(noise[terms.constraints])
        noise[stack.first_unit - (terms.share is not None) :] = 0.0
        self._shaken, self._allowance = terms.y + noise, 0.0
        if not np.abs(self.values).max(initial=0.0) < 1e12 * terms.size:
            self.values = np.zeros(len(self.values))
        if terms.share is not None:
            self._allowance = float(terms.share @ np.abs(noise[self._links]))
            self._afford()
        self._residuals = self._shaken - stack.times(self.values)
        self._side, self._dual = np.where(self._residuals > 0, 1.0, -1.0), np.zeros(stack.n_rows)
        working = (terms.cost == 0) | (self.values != 0)
        if working.sum() > self.most_working:
            raise Crowded
        self._side[stack.first_unit :] *= working
        self._basis, self._lag = Basis(terms, np.flatnonzero(working)), np.zeros(0)
        if terms.share is not None and terms.budget is not None:
            spending = np.zeros(stack.n_rows)
            spending[self._links] = -terms.share * self._side[self._links]
            self._basis.hold_budget(stack.transposed_times(spending))
            self._spend()

    def _afford(self) -> None:
        """Shrink the values into the budget, and empty its slack."""
        terms, links = self.terms, self.terms.stack.links
        assert terms.share is not None and terms.budget is not None
        self.values[-1] = 0.0
        used = terms.share @ np.abs(terms.stack.times(self.values)[self._links])
        if used > terms.budget:
            self.values[np.unique(links.variable)] *= terms.budget / used

    def _unspent(self, residuals: Floats, allowance: float) -> float:
        share, budget = self.terms.share, self.terms.budget
        if share is None or budget is None:
            return 0.0
        return budget + allowance - float(share * self._side[self._links] @ residuals[self._links])

    def _spend(self) -> bool:
        """Put what is new in the budget into its slack. False if the budget has fallen."""
        unspent, slack = self._unspent(self._residuals, self._allowance), self._links.stop - 1
        if unspent > 0:
            self._basis.release_slack()
            self.values[-1] += unspent
            self._residuals[slack], self._side[slack] = -self.values[-1], -1.0
        return unspent > -1e-12 * self.terms.size

    def _descend(self) -> Optimum:
        terms, stack, basis = self.terms, self.terms.stack, self._basis
        if terms.stiffness == 0:
            basis.owner[basis.owner == CURVED] = LOOSE
        self._dual = np.where(self._side > 0, terms.high, terms.low) * np.abs(self._side)
        observed = basis.held[basis.held < stack.first_link]
        priced = len(self._lag) == len(observed)  # else the scores lack the held rows' part
        if priced:
            self._dual[observed] = terms.low[observed] + self._lag
        self._price_budget()
        score, self._pivots, widened = stack.transposed_times(self._dual), 0, False
        if priced:
            self._choose_variables(score, tidy=True)
        for _ in range(_MOST_ROUNDS):
            status, pull = self._pivot_on_band(score)
            flipped = self._survey()
            if status != SOLVED or flipped:
                self._near, widened = int(self._near * (1.3 if status == SOLVED else 2)), True
                score = stack.transposed_times(self._dual)
                continue
            exact = self._unshake(pull)
            score = stack.transposed_times(self._dual)
            broken = terms.constraints[self._side[terms.constraints] > 0]
            if len(broken):
                terms.high[terms.constraints] *= 30
                self._dual[broken] = terms.high[broken]
                score = stack.transposed_times(self._dual)
            elif not self._choose_variables(score, tidy=False):
                pull = score - terms.slope(exact)
                optimum = certify(terms, basis, exact, self._dual, pull, self._multiplier)
                # Large coefficients that cancel leave more rounding, which the gap still shows.
                cancelling = min(np.abs(exact).max(initial=0.0) / terms.size, 1e3)
                if not optimum.gap <= GAP_TOLERANCE * max(cancelling, 1.0):
                    break
                observed = basis.held[basis.held < stack.first_link]
                self._lag = self._dual[observed] - terms.low[observed]
                self._near -= 0 if widened else self._near // 5
                return optimum
        raise Stalled

    def _price_budget(self) -> None:
        """Give the terms of a budget the boxes that its multiplier implies."""
        terms, links = self.terms, self._links
        if terms.share is not None:
            counted, cost = terms.share > 0, self._multiplier * terms.share
            terms.high[links][counted], terms.low[links][counted] = cost[counted], -cost[counted]
            counted &= self._side[links] != 0
            self._dual[links][counted] = (self._side[links] * cost)[counted]

    def _choose_variables(self, score: Floats, tidy: bool) -> bool:
        """Admit the variables that press hardest on their costs. False if none needs to enter."""
        basis, cost = self._basis, self.terms.cost
        if len(basis.working) == len(cost) and not (tidy and len(basis.zeros)):
            return False
        excess = np.abs(score) - cost
        excess[basis.working] = -np.inf
        if not (tidy or excess.max() > 0):
            return False
        entering = np.flatnonzero(excess >= (_ADMIT_ABOVE - 1) * cost)
        most = 24 + len(basis.working) // 2
        if len(entering) > most:
            entering = entering[np.argpartition(-excess[entering], most)[:most]]
        leaving, zeros = np.zeros(len(cost), bool), basis.zeros
        if tidy:
            leaving[zeros] = np.abs(score[zeros]) < _EVICT_BELOW * cost[zeros]
        elif self._pivots > len(basis.working):  # enough has moved that cycling is no risk
            held = self._dual[self.terms.stack.first_unit + zeros]
            leaving[zeros] = np.abs(held) < _EVICT_BELOW * cost[zeros]
        gone = np.flatnonzero(leaving)
        score[gone] -= self._dual[self.terms.stack.first_unit + gone]
        self.values[gone] = self._dual[self.terms.stack.first_unit + gone] = 0.0
        if len(basis.working) + len(entering) - len(gone) > self.most_working:
            raise Crowded
        basis.exchange(leaving, entering)
        return True

    def _pivot_on_band(self, score: Floats) -> tuple[int, Floats]:
        """Why the pivots stopped, and the pull on the working variables there."""
        terms, stack, basis = self.terms, self.terms.stack, self._basis
        working, n = basis.working, len(stack.X)
        fewest = _FEWEST_NEAR + 2 * len(working) // len(stack.variable_of)
        self._near = min(max(self._near, fewest), n)
        rows, leash = near_rows(terms, self._residuals, basis.held, working, self._near)
        entries, band = self._entries(rows), self._band(rows, leash)
        owner = np.where(basis.owner >= 0, np.searchsorted(rows, basis.owner), basis.owner)
        owner[owner == IDLE] = LOOSE
        pull = (score + self._tilt - terms.slope(self.values))[working]
        curvature = np.zeros(len(working)) if terms.curvature is None else terms.curvature[working]
        scratch = np.empty((6, len(working)))
        edges = Edges(basis.tableau, owner, self.values[working], pull, curvature, *scratch)
        tolerance = 1e-10 + 1e-15 * (n + np.abs(self._dual[self._links]).max(initial=0.0))
        most = 1 + int(_WORK_PER_CALL / (basis.tableau.size + len(entries.pool) + 20 * len(rows)))
        status, whole = PAUSED, 2 * self._near > n
        while status == PAUSED:
            checkpoint()
            status, steps = pivot(edges, band, entries, terms.stiffness, tolerance, whole, most)
            self._pivots += steps
            if self._pivots > 5000 + 300 * len(working):
                raise Stalled
        if status == RAY:
            raise Unbounded
        self.values[working], self._side[rows], self._dual[rows] = (
            edges.values,
            band.side,
            band.dual,
        )
        basis.owner = np.where(owner >= 0, rows[np.maximum(owner, 0)], owner)
        return status, pull - self._tilt[working]

    def _entries(self, rows: Ints) -> Entries:
        working, last = self._basis.working, self._gathered
        if last is None or last[1] is not working or not np.array_equal(last[0], rows):
            last = self._gathered = rows, working, gather(self.terms.stack, rows, working)
        return last[2]

    def _band(self, rows: Ints, leash: Floats) -> Band:
        terms, share = self.terms, np.zeros(len(rows))
        if terms.share is not None:
            last = len(rows) - len(self._basis.working)
            share[last - len(terms.share) : last] = terms.share
        wholes = self._residuals, self._side, self._dual, terms.low, terms.high
        residual, side, dual, low, high = (whole[rows] for whole in wholes)
        change, ratio, gain = np.empty((3, len(rows)))
        heap = np.empty(len(rows), np.int64)
        return Band(residual, side, dual, low, high, share, leash, change, ratio, gain, heap)

    def _survey(self) -> bool:
        """Remove drift, and match the sides to all residuals. Whether any that matters changed."""
        terms, basis = self.terms, self._basis
        rounding = _DRIFT * (terms.size + np.abs(self.values).max(initial=0.0))
        for _ in range(4):
            residuals = self._residuals = self._shaken - terms.stack.times(self.values)
            move = basis.correction(residuals, self._unspent(residuals, self._allowance))
            if np.abs(residuals[basis.held]).max(initial=0.0) <= rounding:
                break
            self.values[basis.working] += move
        else:
            raise Stalled
        wrong = np.flatnonzero(self._side * residuals < -rounding)
        if len(wrong) == 0:
            return False
        if terms.share is not None:  # the edges know the signs of the budget's terms
            links = wrong[(wrong >= self._links.start) & (wrong < self._links.stop)]
            if terms.share[links - self._links.start].any():
                raise Stalled
        self._side[wrong] *= -1
        self._dual[wrong] = np.where(self._side[wrong] > 0, terms.high[wrong], terms.low[wrong])
        return bool((terms.high[wrong] > terms.low[wrong]).any())

    def _unshake(self, pull: Floats) -> Floats:
        """The values for the true response. The held rows get their duals there."""
        terms, basis = self.terms, self._basis
        residuals = self._residuals + (terms.y - self._shaken)
        move = basis.correction(residuals, self._unspent(residuals, 0.0))
        if terms.curvature is not None and terms.stiffness > 0:
            stiffness = terms.stiffness * terms.curvature[basis.working]
            prices = basis.tableau @ (pull - stiffness * move) * (basis.owner == CURVED)
            move += prices @ basis.tableau / terms.stiffness
            pull = pull - stiffness * move
        prices = basis.tableau @ pull
        self._dual[basis.held] -= prices[basis.owner >= 0]
        if terms.share is not None:
            self._multiplier = max(self._multiplier + float(prices[basis.owner == BUDGET][0]), 0.0)
            self._price_budget()
        exact = self.values.copy()
        exact[basis.working] += move
        exact[basis.zeros] = 0.0
        return exact
