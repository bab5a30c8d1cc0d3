"""The distribution beyond the fitted levels, learned from the training rows.

A survival time follows one set of slopes and the Kaplan-Meier law of their residuals. Any other
response keeps the law of its exceedances, each divided by its row's spread. Past the last residual
both decay exponentially.
"""

from __future__ import annotations

import numpy as np
from scipy.special import expit, logit

from qdsl.arrays import Floats, Ints
from qdsl.compiler.digest import Tails
from qdsl.compiler.plan import Plan
from qdsl.compiler.record import Record
from qdsl.compiler.training import Training
from qdsl.inference.observed_law import Responses

_RARE = np.geomspace(1e-9, 0.01, 60)[:-1]
_GRID = np.concatenate([_RARE, np.arange(2, 199) / 200, 1 - _RARE[::-1]])
_LEAST_SPREAD = 0.25  # of the median spread
_EVENTS_PER_COLUMN = 3  # on either side of a censored fit, for its level to stand
_MOST_REFITTED = 200  # columns
_MOST_LEVELS = 200  # at which events are counted
_DECAY_SPAN = 3.0  # in log odds: the outer residuals that give the rate of decay
_BLEND = 0.15  # the stretch of levels over which a row passes from its last quantile to the slopes


def known_tails(record: Record, training: Training | None) -> Tails:
    if training is None:
        return (record.digest and record.digest.tails) or _logistic(record.taus)
    if "tails" not in training.memo:
        seen = Responses.of_plan(training.plan)
        learn = _with_slopes if record.model.censored and seen.sign > 0 else _with_spreads
        training.memo["tails"] = learn(record, training.plan, seen)
    return training.memo["tails"]


def extended(tails: Tails, taus: Floats, quantiles: Floats, index: Floats | None) -> Floats:
    """Sorted quantiles (n, K) as those at the lower tail's levels, `first` to `last`, and the rest.

    `index` is `x @ tails.slopes`, with any offset.
    """
    core, (start, end) = quantiles[:, tails.first : tails.last + 1], taus[[tails.first, tails.last]]
    sides = []
    for edge, level, sign in ((core[:, :1], start, -1), (core[:, -1:], end, 1)):
        outwards = np.flatnonzero(sign * (tails.levels - level) >= 0)[::sign]
        levels, shifts = tails.levels[outwards], tails.shifts[outwards]
        if index is None:
            values = edge + np.maximum(core[:, -1:] - core[:, :1], tails.floor) * shifts[1:]
        elif np.isfinite(shifts[0]):
            pull = np.maximum(1 - np.abs(levels[1:] - level) / _BLEND, 0.0)
            values = index[:, None] + shifts[1:] + pull * (edge - index[:, None] - shifts[0])
        else:
            values = np.full((len(core), len(levels) - 1), sign * np.inf)
        ordered = np.maximum.accumulate(np.maximum(sign * values, sign * edge), axis=1)
        sides.append(sign * ordered[:, ::sign])
    return np.hstack([sides[0], core, sides[1]])


def extended_levels(tails: Tails, taus: Floats) -> Floats:
    core, levels = taus[tails.first : tails.last + 1], tails.levels
    return np.concatenate([levels[levels < core[0]], core, levels[levels > core[-1]]])


def _levels_around(start: float, end: float) -> Floats:
    below, above = _GRID[start - 1e-9 > _GRID], _GRID[end + 1e-9 < _GRID]
    return np.concatenate([below, np.unique([start, end]), above])


def _logistic(taus: Floats) -> Tails:
    """Where the rows are not at hand: the logistic law through each row's outermost quantiles."""
    levels, (start, end) = _levels_around(*taus[[0, -1]]), logit(taus[[0, -1]])
    shifts = (logit(levels) - np.clip(logit(levels), start, end)) / (end - start)
    return Tails(0, len(taus) - 1, levels, shifts)


def _fitted(record: Record, plan: Plan, values: Floats) -> Floats:
    """(n, len(values)) for coefficients of the record's columns, without any offset."""
    problem, columns = plan.problem, record.coefficients.columns
    scaled = problem.sample.X[:, columns] @ (values * problem.scale[columns]).T
    return scaled + values @ problem.centre[columns]


def _support(record: Record, plan: Plan, seen: Responses) -> tuple[Ints, Ints]:
    """Some levels, and at each the number of events on the side of the fit that has fewer."""
    values, rounding = record.coefficients.values, 1e-9 * np.ptp(seen.y)
    places = np.unique(np.linspace(0, len(values) - 1, _MOST_LEVELS).round().astype(int))
    counted = (seen.event > 0) & (seen.weights > 0)
    residuals = (seen.y[:, None] - _fitted(record, plan, values[places]))[counted]
    above, below = (residuals > rounding).sum(axis=0), (residuals < -rounding).sum(axis=0)
    return places, np.minimum(above, below)


def _free(record: Record, plan: Plan) -> Ints:
    """The places of the record's columns that nothing shrinks or binds, large factors aside."""
    layout, columns = record.recipe.layout, record.coefficients.columns
    bound = [column for curve in plan.problem.curves for column in curve.columns]
    return np.flatnonzero(~(layout.penalised | layout.large)[columns] & ~np.isin(columns, bound))


def _standing(places: Ints, support: Ints, n_columns: int) -> tuple[int, int]:
    """The first and last level with enough events. Beyond them the tails predict better."""
    enough = places[support >= min(_EVENTS_PER_COLUMN * n_columns, support.max())]
    return int(enough[0]), int(enough[-1])


def _with_spreads(record: Record, plan: Plan, seen: Responses) -> Tails:
    first, last = 0, len(record.taus) - 1
    if record.model.censored:
        first, last = _standing(*_support(record, plan, seen), len(_free(record, plan)))
    taus = record.taus[[first, last]]
    ends = np.sort(_fitted(record, plan, record.coefficients.values[[first, last]]), axis=1)
    spreads, levels = ends[:, 1] - ends[:, 0], _levels_around(taus[0], taus[-1])
    least = 1e-9 * np.ptp(seen.y)  # fits at two levels of a tied response differ by rounding
    floor = _LEAST_SPREAD * float(np.median(spreads))
    floor = floor if floor > least else max(float(np.abs(seen.y - ends[:, 1]).mean()), least) or 1.0
    sides = []
    for end, sign in zip(ends.T, (-1, 1), strict=True):
        # No row may lie beyond a fit that has few rows for each column. That, unlike ties at a
        # bound, does not show that the response ends there.
        beyond = sign * (seen.y - end)
        if beyond.max() <= least and (beyond >= -least).sum() <= len(record.coefficients.columns):
            sides.append(_logistic(taus).shifts if first < last else np.zeros(len(levels)))
        else:
            sides.append(_quantiles(seen.less(end, np.maximum(spreads, floor)), levels, False))
    below, above = sides
    shifts = np.where(levels < taus[0], np.minimum(below, 0), 0)
    shifts += np.where(levels > taus[-1], np.maximum(above, 0), 0)
    return Tails(first, last, levels, shifts, floor=floor)


def _with_slopes(record: Record, plan: Plan, seen: Responses) -> Tails:
    (places, support), free = _support(record, plan, seen), _free(record, plan)
    slopes = np.average(record.coefficients.values[places], axis=0, weights=support + 1e-9)
    if record.recipe.log_time and seen.competing is None and len(free) <= _MOST_REFITTED:
        slopes = _weibull_slopes(record, plan, seen, slopes, free)
    first, last = _standing(places, support, len(free))
    levels = _levels_around(record.taus[first], record.taus[last])
    residual = seen.less(_fitted(record, plan, slopes[None])[:, 0])
    return Tails(first, last, levels, _quantiles(residual, levels, record.recipe.log_time), slopes)


def _weibull_slopes(
    record: Record, plan: Plan, seen: Responses, start: Floats, free: Ints
) -> Floats:
    """The `free` slopes by Weibull's likelihood, which, unlike any one level, uses every event.

    A weak pull towards `start` keeps finite the slope of a group that has no event.
    """
    from scipy.optimize import minimize

    problem, columns = plan.problem, record.coefficients.columns[free]
    units = problem.deviation[columns] / problem.scale[columns]
    varies = columns >= problem.has_intercept
    X = np.asarray(problem.sample.X[:, columns[varies]]) / units[varies]
    left = seen.less(_fitted(record, plan, start[None])[:, 0])
    weights, events = seen.weights, seen.weights * seen.event
    unit = float(np.sqrt(np.cov(left.y, aweights=weights, ddof=0)))
    if not (X.shape[1] and unit > 0):
        return start
    ends = [(left.y, 1.0), *([] if left.entry is None else [(left.entry, -1.0)])]

    def objective(point: Floats) -> tuple[float, Floats]:
        log_shape, change = point[0], point[2:]
        shape, centre = np.exp(log_shape), point[1] + X @ change
        z = (left.y / unit - centre) * shape
        value, by_z, by_shape = -events @ (z + log_shape), -events, -events @ (z + 1)
        for times, sign in ends:
            z = np.clip((times / unit - centre) * shape, -700.0, 50.0)
            hazard = sign * weights * np.exp(z)
            value, by_z, by_shape = value + hazard.sum(), by_z + hazard, by_shape + hazard @ z
        gradient = np.r_[by_shape, -shape * by_z.sum(), change - shape * (by_z @ X)]
        return value + change @ change / 2, gradient

    bounds = [(-3.0, 3.0), *[(None, None)] * (1 + X.shape[1])]
    point = np.r_[0.0, np.median(left.y) / unit, np.zeros(X.shape[1])]
    change = minimize(objective, point, jac=True, method="L-BFGS-B", bounds=bounds).x[2:]
    slopes = start.copy()
    slopes[free[varies]] += unit * change / problem.deviation[columns[varies]]
    return slopes


def _quantiles(seen: Responses, levels: Floats, log_time: bool) -> Floats:
    """Those of the observed law, continued where it ends."""
    if seen.sign < 0:
        return -_quantiles(seen.reflected(), 1 - levels, False)
    values, shares = seen.law()
    result = values[np.minimum(np.searchsorted(shares, levels - 1e-12), len(values) - 1)]
    rare = 1 / (np.count_nonzero(seen.weights) + 1)
    for sign, edge in ((-1, rare), (1, min(max(shares[-1], rare), 1 - rare))):
        beyond, outermost = sign * (levels - edge) > 0, values[-(sign > 0)]
        if sign > 0 and seen.competing is not None:
            result[levels > shares[-1]] = np.inf
        elif log_time:  # a constant hazard
            start = outermost if sign > 0 else values[np.searchsorted(shares, 0.0, side="right")]
            result[beyond] = start + np.log(np.log1p(-levels[beyond]) / np.log1p(-edge))
        else:
            inner = expit(logit(edge) - sign * _DECAY_SPAN)
            inside = values[min(np.searchsorted(shares, inner), len(values) - 1)]
            slope = abs(outermost - inside) / _DECAY_SPAN
            result[beyond] = outermost + slope * (logit(levels[beyond]) - logit(edge))
    return result
