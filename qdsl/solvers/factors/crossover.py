"""From a point near the optimum to a vertex, by a linear program on the rows near the fit.

Every other row keeps a fixed dual value. A group none of whose rows is near needs no constraint
either: one key row balances its dual values, and its effect is whatever fits that row. A row whose
residual then contradicts its dual value joins the program, until none does.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from qdsl.arrays import Bools, Floats, Ints
from qdsl.solvers.warm_model import WarmModel, dense_entries, joined
from qdsl.sparse.blocks import Blocks

AT_BOUND = 1e-10  # a dual value this close to its bound, against its row's weight, is on it
_ROWS_PER_COLUMN = 3
_FARTHEST = 1e15  # a step this many times the size of the response has no end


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


def cross_over(stage: Stage, values: Floats, guess: Floats) -> tuple[Floats, Floats] | None:
    """The optimal b and u, from guesses of both. None if there is no minimum."""
    return _Restricted(stage, values, guess).solve()


def first_in_each(owners: Ints, sizes: Floats, count: int) -> Ints:
    """For each of `count` owners, the place of its least finite size, or -1."""
    least = np.full(count, np.finfo(float).max)
    np.minimum.at(least, owners, sizes)
    places = np.flatnonzero(sizes == least[owners])
    first = np.full(count, -1)
    first[owners[places]] = places
    return first


class _Restricted:
    """The variables are changes of u, and the multipliers changes of b, from the guesses."""

    def __init__(self, stage: Stage, values: Floats, guess: Floats) -> None:
        self._stage, blocks = stage, stage.blocks
        self._values, self._dual = values.copy(), guess.copy()
        self._residuals = stage.y - blocks.times(values)
        self._key = self._choose_keys()
        self._fit_keys(self._values, self._residuals, np.flatnonzero(self._key >= 0))
        self._excess = stage.linear - blocks.transposed_times(self._dual)
        self._model = WarmModel()
        self._place = np.full(len(values), -1)  # of each column among the constraints
        self._held = stage.high == stage.low  # rows that need no check
        self._rows, self._variables, self._slacks = np.zeros((3, 0), np.int64)
        self._radius = 1e-3 * stage.scale  # no coefficient moves further

    def _choose_keys(self) -> Ints:
        """In each group the nearest row that can balance the others; -1 if none can."""
        stage, dual, blocks = self._stage, self._dual, self._stage.blocks
        count, group = blocks.n_groups, blocks.group
        missing = np.append(stage.linear[:count], 0.0) - np.bincount(group, dual, count + 1)
        balanced, room = dual + missing[group], AT_BOUND * stage.weights
        able = (stage.low - room <= balanced) & (balanced <= stage.high + room)
        able &= stage.low < stage.high
        key = first_in_each(group, np.where(able, np.abs(self._residuals), np.inf), count + 1)[:-1]
        dual[key[key >= 0]] = balanced[key[key >= 0]]
        return key

    def _fit_keys(self, values: Floats, residuals: Floats, groups: Ints) -> None:
        shifts = np.zeros(len(self._key) + 1)
        shifts[groups] = residuals[self._key[groups]]
        values[groups] += shifts[groups]
        residuals -= shifts[self._stage.blocks.group]

    def solve(self) -> tuple[Floats, Floats] | None:
        stage, blocks = self._stage, self._stage.blocks
        others = np.arange(blocks.n_groups, len(self._values))
        self._constrain(np.append(np.flatnonzero(self._key < 0), others))
        self._admit(self._nearest())
        while True:
            values, dual, hemmed = self._answer()
            residuals = stage.y - blocks.times(values)
            self._fit_keys(values, residuals, np.flatnonzero(self._place[: blocks.n_groups] < 0))
            wrong = np.flatnonzero(self._contradicted(residuals))
            if len(wrong):
                # Those that change sides first on the way from the guess.
                before, after = np.abs(self._residuals[wrong]), np.abs(residuals[wrong])
                order = np.argsort((before + stage.rounding[wrong]) / after, kind="stable")
                self._admit(wrong[order[: max(len(self._rows), 100)]])
            elif not hemmed:
                return values, np.clip(dual, stage.low, stage.high)
            elif self._radius > _FARTHEST * stage.scale:
                return None
            else:
                self._radius *= 30
                self._model.set_gains(self._slacks, np.full(len(self._slacks), self._slack_gain))

    @property
    def _slack_gain(self) -> float:
        return -self._radius / self._stage.scale

    def _answer(self) -> tuple[Floats, Floats, bool]:
        """b, u, and whether the radius held b back."""
        values, dual = self._values.copy(), self._dual.copy()
        if len(self._slacks) == 0:
            return values, dual, False
        answer = self._model.maximise()
        assert answer is not None  # the slacks make every program feasible
        changes, multipliers = answer
        constrained = self._place >= 0
        values[constrained] += self._stage.scale * multipliers[self._place[constrained]]
        dual[self._rows] += changes[self._variables]
        return values, dual, bool(changes[self._slacks].max() > 1e-9)

    def _contradicted(self, residuals: Floats) -> Bools:
        stage, dual = self._stage, self._dual
        above = (residuals > stage.rounding) & (dual < stage.high)
        below = (residuals < -stage.rounding) & (dual > stage.low)
        return (above | below) & ~self._held

    def _nearest(self) -> Ints:
        """The rows closest to the fit, and on each side the closest of every level but a group."""
        stage, blocks = self._stage, self._stage.blocks
        sizes = np.where(self._held, np.inf, np.abs(self._residuals))
        sizes[self._key[self._key >= 0]] = np.inf
        count = min(_ROWS_PER_COLUMN * (len(self._values) - blocks.n_groups) + 30, len(sizes))
        on_fit = np.flatnonzero(sizes <= stage.rounding)
        if len(on_fit) > count:
            nearest = on_fit[np.linspace(0, len(on_fit) - 1, count).astype(int)]
        else:
            nearest = np.argpartition(sizes, count - 1)[:count]
        keyless = np.flatnonzero(np.append(self._key < 0, True)[blocks.group])
        entries = blocks.rest.tocoo()
        rows = np.append(keyless, entries.row)
        owners = 2 * np.append(blocks.group[keyless], blocks.n_groups + 1 + entries.col)
        owners += self._dual[rows] == stage.high[rows]
        first = first_in_each(owners, sizes[rows], 2 * blocks.n_sparse + 2)
        chosen = np.union1d(nearest, rows[first[first >= 0]])
        chosen = chosen[np.isfinite(sizes[chosen])]
        self._radius = max(self._radius, 10 * float(sizes[chosen].max(initial=0.0)))
        self._model.set_gains(self._slacks, np.full(len(self._slacks), self._slack_gain))
        return chosen

    def _constrain(self, columns: Ints) -> None:
        excess, none = self._excess[columns], np.zeros(0, np.int64)
        self._place[columns] = places = self._model.add_rows(
            excess, excess, (none, none, excess[:0])
        )
        count = 2 * len(columns)
        entries = np.arange(count), np.repeat(places, 2), np.tile([1.0, -1.0], len(columns))
        gains = np.full(count, self._slack_gain)
        slacks = self._model.add_columns(gains, np.zeros(count), np.full(count, np.inf), entries)
        self._slacks = np.append(self._slacks, slacks)

    def _admit(self, rows: Ints) -> None:
        stage, blocks = self._stage, self._stage.blocks
        groups = np.unique(blocks.group[rows])
        groups = groups[groups < blocks.n_groups]
        opened = groups[self._place[groups] < 0]
        self._constrain(opened)
        rows = np.union1d(rows, self._key[opened])
        part, place = blocks.take_rows(rows), self._place
        grouped, rest = np.flatnonzero(part.group < part.n_groups), part.rest.tocoo()
        entries = joined(
            (grouped, place[part.group[grouped]], np.ones(len(grouped))),
            (rest.row, place[part.n_groups + rest.col], rest.data),
            dense_entries(part.dense, place[part.n_sparse :]),
        )
        low, high = stage.low[rows] - self._dual[rows], stage.high[rows] - self._dual[rows]
        # A forbidden sign is rounding left by the stage before.
        gains = self._residuals[rows] / stage.scale
        gains[np.where(gains > 0, high == np.inf, low == -np.inf)] = 0.0
        self._variables = np.append(
            self._variables, self._model.add_columns(gains, low, high, entries)
        )
        self._rows = np.append(self._rows, rows)
        self._held[rows] = True
