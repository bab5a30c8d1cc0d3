"""What the sample says of where the solutions lie: a band around each."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from qdsl.arrays import Bools, Floats, Ints
from qdsl.design import Recipe
from qdsl.design.building import redundant_columns
from qdsl.design.large_factors import expanded
from qdsl.partitioned import kernels
from qdsl.partitioned.blocks import Block, Reader
from qdsl.partitioned.survey import Survey
from qdsl.runtime.memory import require_numbers
from qdsl.solvers.choice import make_solver
from qdsl.solvers.program import Costs, Sample

_REACH = 4.5  # standard errors of the sample's fitted quantile
_SHAKE = 1e-6  # of a typical response: far above the solver's own perturbation
_RIDGE = 1e-13  # gives a direction that the sample lacks a huge leverage
_LONE = 1 / 120  # the leverage of a row in a group of 120 sampled rows
_PROBE = 50_000  # rows of the sample that stand for all


class Band(NamedTuple):
    """The rows between two fits. It is wider for a row whose fitted value is less certain."""

    middle: Floats  # (p,)
    half: Floats  # (p,) from the middle to either fit
    floor: float  # on the distance to either, where the two fits come close
    below: bool  # all the rows below the middle belong to it
    above: bool

    def sort(self, block: Block, spread: Floats, lone: Bools, signed: Floats) -> Bools:
        """Which rows it holds. Adds the others' [x, y] to `signed`, times weight and side."""
        near, work = np.empty(len(lone), bool), np.empty(kernels.WORK)
        kernels.sort_rows((*block,), spread, lone, (*self,), work, near, signed)
        return near


@dataclass(frozen=True)
class Leverage:
    """How far a row lies from the bulk of the sample."""

    whitening: Floats  # (p, p) upper triangular
    usual: float

    def of(self, columns: Floats) -> tuple[Floats, Bools]:
        """Each row's spread, and whether the sample says too little of it to judge its side."""
        values = np.zeros(columns.shape[1])
        kernels.add_leverages(columns, self.whitening, np.empty(kernels.WORK), values)
        lone = values >= _LONE
        values /= self.usual
        return np.sqrt(np.maximum(values, 1.0, out=values), out=values), lone


@dataclass(frozen=True)
class Pilot:
    """The sample's rows of positive weight as `reader` gives them. The examples come last."""

    reader: Reader
    X: Floats
    y: Floats
    weights: Floats
    n_random: int
    n_rows: int  # of positive weight, in all partitions
    scale: Floats  # (p,)
    size: float  # of a typical response

    @staticmethod
    def of(recipe: Recipe, survey: Survey, seed: int) -> Pilot:
        rows = recipe.rows(survey.sample, outcome=True)
        assert rows.outcome is not None
        X, y, weights = expanded(rows.X), rows.outcome.y, rows.outcome.weights
        y, n_random = y if rows.offset is None else y - rows.offset, survey.n_random
        if weights is None:
            weights = np.ones(len(y))
        elif not (used := weights > 0).all():
            X, y, weights, n_random = X[used], y[used], weights[used], int(used[:n_random].sum())
        centre, y_centre = np.zeros(X.shape[1]), 0.0
        if recipe.predictors.has_intercept:
            # Only where a shift saves digits: the sums of uncentred dummies are exact.
            probe = X[:: 1 + len(X) // _PROBE]
            centre = np.where(abs(probe.mean(axis=0)) > 10 * probe.std(axis=0), probe[0], 0.0)
            centre[0], y_centre = 0.0, float(np.median(y))
            X -= centre
        scale, y = np.sqrt(np.einsum("ij,ij->j", X, X) / len(X)), y - y_centre
        size = float(np.median(np.abs(y[y != 0]))) if y.any() else abs(y_centre) or 1.0
        reader = Reader(recipe, centre, y_centre, _SHAKE * size, seed)
        scale[scale == 0] = 1.0
        return Pilot(reader, X, y, weights, n_random, survey.n_weighted, scale, size)

    @cached_property
    def shaken(self) -> Floats:
        shake, noise = self.reader.shake, np.random.default_rng(self.reader.seed)
        return self.y + noise.uniform(-shake, shake, len(self.y))

    @cached_property
    def leverage(self) -> Leverage:
        X, m, p = self.X[: self.n_random], max(self.n_random, 1), len(self.scale)
        products = X.T @ X / np.outer(self.scale, self.scale)
        values, vectors = np.linalg.eigh(products)
        whitening = (vectors / np.sqrt(np.maximum(values, _RIDGE * m))).T / self.scale
        return Leverage(np.ascontiguousarray(np.linalg.qr(whitening).R), 1.1 * p / m)

    def redundant(self, X: Floats, warnings: list[str]) -> tuple[int, ...]:
        """The columns that these rows cannot tell from earlier ones."""
        recipe, centre = self.reader.recipe, self.reader.centre
        X = X + centre if centre.any() else X
        return redundant_columns(X, None, recipe.predictors, recipe.penalised, warnings)

    @cached_property
    def columns(self) -> Ints:
        """Those that the random rows can fit; none, if they are too few to be of use."""
        if self.n_random < 10 * len(self.scale):
            return np.empty(0, np.int64)
        dropped = self.redundant(self.X[: self.n_random], [])
        return np.delete(np.arange(len(self.scale)), list(dropped))

    def band(self, tau: float, least: float, widening: float) -> Band:
        """One that is likely to hold the solutions at all the levels within `least` of `tau`."""
        m, p = self.n_random, len(self.scale)
        everything = Band(np.zeros(p), np.zeros(p), 0.0, below=True, above=True)
        if not len(self.columns):
            return everything
        weights = self.weights[:m] / self.weights[:m].mean()
        share = p * (weights @ weights) / m**2  # columns for each row of an equal sample
        width = widening * (least + _REACH * (np.sqrt(tau * (1 - tau) * share) + 2 * share))
        ends = np.array([tau - width, tau + width])
        if width > 0.45:
            return everything
        low, high = self._fits(np.clip(ends, tau / 2, (1 + tau) / 2), weights)
        middle, half = (low + high) / 2, (high - low) / 2
        (columns, _, _, shaken), spread, _ = self._probe
        reach, distance = np.abs(half @ columns), np.abs(shaken - middle @ columns) / spread
        least_reach = max(float(np.quantile(reach, 0.02)), 1e-11 * self.size)
        floors = [
            # Slopes that all rows share are as uncertain as the mean density makes them.
            1 / np.mean(1 / np.maximum(reach, least_reach)),
            # Without an intercept, the fits at two levels need not enclose the rows between those.
            np.quantile(np.where(distance > reach, distance, 0.0), 1.2 * width),
        ]
        return Band(middle, half, float(max(floors)), bool(ends[0] < 0), bool(ends[1] > 1))

    def _fits(self, taus: Floats, weights: Floats) -> Floats:
        m, columns = self.n_random, self.columns
        X = self.X[:m] if len(columns) == len(self.scale) else self.X[:m, columns]
        sample, free = (
            Sample(X / self.scale[columns], self.shaken[:m], weights),
            np.zeros(len(columns)),
        )
        solution = make_solver(sample, "simplex", free > 0, False).solve(taus, Costs.of(free, 2))
        fits = np.zeros((2, len(self.scale)))
        fits[:, columns] = solution.dense(len(columns)) / self.scale[columns]
        return fits

    @cached_property
    def _probe(self) -> tuple[Block, Floats, Bools]:
        rows = slice(0, max(self.n_random, 1), 1 + self.n_random // _PROBE)
        arrays = self.X[rows].T, self.y[rows], self.weights[rows], self.shaken[rows]
        block = Block(*(np.array(each, order="C") for each in arrays))
        return block, *self.leverage.of(block.columns)

    def _near(self, band: Band) -> Bools:
        return band.sort(*self._probe, np.zeros(len(self.scale) + 1))

    def require_room(self, bands: list[Band]) -> None:
        n_near = int(sum(self._near(band).mean() for band in bands) * self.n_rows)
        what = f"holding the {n_near:,} rows near the fit"
        require_numbers(
            2 * n_near * len(self.scale), what, "fit fewer levels at once, or fewer terms"
        )

    def misses(self, band: Band, fits: Floats) -> bool:
        """Whether `fits` put so many rows on the wrong side that the band had better be wider."""
        (columns, _, _, shaken), near = self._probe[0], self._near(band)
        sides = np.sign(shaken - band.middle @ columns)
        wrong = (sides * (shaken - fits @ columns) < -2 * self.reader.shake).any(axis=0) & ~near
        return bool(wrong.sum() > max(3, 0.05 * near.sum()))
