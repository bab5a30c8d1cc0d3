"""From a point near the optimum to a vertex, by a linear program on the rows near the fit.

Every other row keeps a fixed dual value. A group none of whose rows is near needs no constraint
either: one key row balances its dual values, and its effect is whatever fits that row. A row whose
residual then contradicts its dual value joins the program, until none does.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from qdsl.arrays import Floats, Ints
from qdsl.solvers.factors.quantiles import first_in_each
from qdsl.solvers.warm_model import WarmModel, dense_entries, joined
from qdsl.sparse.blocks import Blocks

AT_BOUND = 1e-10  # a dual value this close to its bound, against its row's weight, is on it
_ROWS_PER_COLUMN = 3
_FARTHEST = 1e15  # a step this many times the residuals' scale has no end


@dataclass(frozen=True)
class Stage:
    """Minimise `sum_i max(high_i r_i, low_i r_i) + linear @ b`; an infinite slope forbids a sign.

    The dual has u in the boxes, with `X'u = linear`.
    """

    blocks: Blocks
    y: Floats
    low: Floats
    high: Floats
    linear: Floats
    weights: Floats  # the size of each row's dual value
    rounding: Floats  # of each residual
    scale: float  # of the residuals


class Crossover:
    """The variables are changes of u, and the multipliers changes of b, from the guesses.

    Stages on the same rows and columns share one model, so each starts from the last one's basis.
    """

    def __init__(self, blocks: Blocks) -> None:
        self._blocks, self._model = blocks, WarmModel(sparse=True)
        self._place = np.full(len(blocks.columns), -1)  # of each column among the constraints
        self._working = np.zeros(len(blocks.group), bool)
        self._rows, self._variables, self._slacks = np.zeros((3, 0), np.int64)
        self._entries = blocks.rest.tocoo()

    def solve(self, stage: Stage, values: Floats, guess: Floats) -> tuple[Floats, Floats] | None:
        """The optimal b and u, from guesses of both. None if there is no minimum."""
        blocks = self._blocks
        self._start(stage, values, guess)
        while True:
            values, dual, hemmed = self._answer()
            residuals = stage.y - blocks.times(values)
            self._fit_keys(values, residuals)
            above = (residuals > stage.rounding) & (dual < stage.high)
            below = (residuals < -stage.rounding) & (dual > stage.low)
            wrong = np.flatnonzero((above | below) & ~self._working)
            if len(wrong):
                # Those that change sides first on the way from the guess.
                before, after = np.abs(self._residuals[wrong]), np.abs(residuals[wrong])
                order = np.argsort((before + stage.rounding[wrong]) / after, kind="stable")
                self._admit(wrong[order[: max(len(self._rows), 100)]])
            elif not hemmed:
                return values, np.clip(dual, stage.low, stage.high)
            elif self._radius > _FARTHEST:
                return None
            else:
                self._limit_steps(30 * self._radius)

    def _start(self, stage: Stage, values: Floats, guess: Floats) -> None:
        blocks, model = self._blocks, self._model
        self._stage, self._values, self._dual = stage, values.copy(), guess.copy()
        self._residuals = stage.y - blocks.times(values)
        self._key = self._choose_keys()
        self._fit_keys(self._values, self._residuals)
        self._excess = stage.linear - blocks.transposed_times(self._dual)
        gains, low, high = self._terms(self._rows)
        model.set_gains(self._variables, gains)
        model.bound_columns(self._variables, low, high)
        constrained = np.flatnonzero(self._place >= 0)
        model.bound_rows(self._place[constrained], *[self._excess[constrained]] * 2)
        nearest = self._nearest()
        reach = np.abs(self._residuals[nearest]).max(initial=0.0) / stage.scale
        self._limit_steps(max(10 * float(reach), 1e-3))
        keyed = np.pad(self._key >= 0, (0, len(values) - blocks.n_groups))
        self._constrain(np.flatnonzero(~keyed & (self._place < 0)))
        self._admit(nearest[~self._working[nearest]])

    def _choose_keys(self) -> Ints:
        """In each group without a constraint, the nearest row that can balance it; else -1."""
        stage, dual, count, group = (
            self._stage,
            self._dual,
            self._blocks.n_groups,
            self._blocks.group,
        )
        missing = np.append(stage.linear[:count], 0.0) - np.bincount(group, dual, count + 1)
        balanced, room = dual + missing[group], AT_BOUND * stage.weights
        able = (stage.low - room <= balanced) & (balanced <= stage.high + room)
        able &= stage.low < stage.high
        key = first_in_each(group, np.where(able, np.abs(self._residuals), np.inf), count + 1)[:-1]
        key[self._place[:count] >= 0] = -1
        dual[key[key >= 0]] = balanced[key[key >= 0]]
        return key

    def _fit_keys(self, values: Floats, residuals: Floats) -> None:
        shifts = np.where(self._key >= 0, residuals[self._key], 0.0)
        values[: len(shifts)] += shifts
        residuals -= np.append(shifts, 0.0)[self._blocks.group]

    def _limit_steps(self, radius: float) -> None:
        """Slack at this price keeps the program feasible, and its multipliers within the radius."""
        self._radius = radius
        self._model.set_gains(self._slacks, np.full(len(self._slacks), -radius))

    def _answer(self) -> tuple[Floats, Floats, bool]:
        """b, u, and whether the radius held b back."""
        values, dual = self._values.copy(), self._dual.copy()
        if len(self._slacks) == 0:
            return values, dual, False
        answer = self._model.maximise()
        assert answer is not None
        changes, multipliers = answer
        constrained = self._place >= 0
        values[constrained] += self._stage.scale * multipliers[self._place[constrained]]
        dual[self._rows] += changes[self._variables]
        return values, dual, bool(changes[self._slacks].max() > 1e-9)

    def _nearest(self) -> Ints:
        """The rows closest to the fit, and on each side the closest of each level without a key."""
        stage, blocks, entries = self._stage, self._blocks, self._entries
        sizes = np.where(stage.low < stage.high, np.abs(self._residuals), np.inf)
        sizes[self._key[self._key >= 0]] = np.inf
        count = min(_ROWS_PER_COLUMN * (len(self._values) - blocks.n_groups) + 30, len(sizes))
        on_fit = np.flatnonzero(sizes <= stage.rounding)
        if len(self._rows):
            nearest = self._rows[:0]
        elif len(on_fit) > count:
            nearest = on_fit[np.linspace(0, len(on_fit) - 1, count).astype(int)]
        else:
            nearest = np.argpartition(sizes, count - 1)[:count]
        lone = np.append((self._key < 0) & (self._place[: blocks.n_groups] < 0), True)
        keyless = np.flatnonzero(lone[blocks.group])
        rows = np.append(keyless, entries.row)
        owners = 2 * np.append(blocks.group[keyless], blocks.n_groups + 1 + entries.col)
        owners += self._dual[rows] == stage.high[rows]
        first = first_in_each(owners, sizes[rows], 2 * blocks.n_sparse + 2)
        chosen = np.union1d(nearest, rows[first[first >= 0]])
        return chosen[np.isfinite(sizes[chosen])]

    def _constrain(self, columns: Ints) -> None:
        excess, none = self._excess[columns], np.zeros(0, np.int64)
        places = self._model.add_rows(excess, excess, (none, none, excess[:0]))
        self._place[columns], count = places, 2 * len(columns)
        entries = np.arange(count), np.repeat(places, 2), np.tile([1.0, -1.0], len(columns))
        gains = np.full(count, -self._radius)
        slacks = self._model.add_columns(gains, np.zeros(count), np.full(count, np.inf), entries)
        self._slacks = np.append(self._slacks, slacks)

    def _admit(self, rows: Ints) -> None:
        """Their groups get a constraint, and the keys of those become variables too."""
        opened = np.unique(self._blocks.group[rows])
        opened = opened[np.append(self._key >= 0, False)[opened]]
        self._constrain(opened)
        rows, self._key[opened] = np.union1d(rows, self._key[opened]), -1
        part, place = self._blocks.take_rows(rows), self._place
        grouped, rest = np.flatnonzero(part.group < part.n_groups), part.rest.tocoo()
        entries = joined(
            (grouped, place[part.group[grouped]], np.ones(len(grouped))),
            (rest.row, place[part.n_groups + rest.col], rest.data),
            dense_entries(part.dense, place[part.n_sparse :]),
        )
        variables = self._model.add_columns(*self._terms(rows), entries)
        self._rows = np.append(self._rows, rows)
        self._variables = np.append(self._variables, variables)
        self._working[rows] = True

    def _terms(self, rows: Ints) -> tuple[Floats, Floats, Floats]:
        """The gains and the bounds of these rows' variables."""
        stage = self._stage
        low, high = stage.low[rows] - self._dual[rows], stage.high[rows] - self._dual[rows]
        gains = self._residuals[rows] / stage.scale
        # A forbidden sign is rounding left by the stage before.
        gains[np.where(gains > 0, high == np.inf, low == -np.inf)] = 0.0
        return gains, low, high
