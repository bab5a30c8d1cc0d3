"""The ratio test: an exact line search over the band's kinks."""

import numpy as np

from qdsl.arrays import Floats, Ints
from qdsl.solvers.compiled import inner
from qdsl.solvers.stacked.kernel.edges import add, dot
from qdsl.solvers.stacked.kernel.slots import Entries, StackedBand

_SMALLEST_PIVOT = 1e-10  # against the length of the direction
_NEVER = 1e300


@inner
def ratio_test(band: StackedBand, entries: Entries, direction: Floats) -> float:
    """Note where each row changes side along `direction`. Returns the first such step."""
    change, offset = band.change, entries.offset
    for slot in range(len(change)):
        change[slot] = 0.0
    w, count, first_slot = 0, len(direction), entries.first
    while w < count:
        length, run = offset[w + 1] - offset[w], entries.pool[offset[w] :]
        target = change[first_slot[w] : first_slot[w] + length]
        if w + 3 < count and _same_run(entries, w):
            second, third, fourth = run[length:], run[2 * length :], run[3 * length :]
            d0, d1, d2, d3 = direction[w], direction[w + 1], direction[w + 2], direction[w + 3]
            for at in range(length if (d0 != 0) | (d1 != 0) | (d2 != 0) | (d3 != 0) else 0):
                target[at] += d0 * run[at] + d1 * second[at] + d2 * third[at] + d3 * fourth[at]
            w += 4
        else:
            add(target, direction[w], run[: length if direction[w] != 0 else 0])
            w += 1
    for at in range(len(entries.slot)):
        change[entries.slot[at]] += entries.value[at] * direction[entries.position[at]]
    smallest = _SMALLEST_PIVOT * np.sqrt(dot(direction, direction))
    residual, side, ratio, gain = band.residual, band.side, band.ratio, band.gain
    for slot in range(len(change)):
        speed = side[slot] * change[slot]
        # A term of the budget cannot change sign unnoticed, so it always ends the step.
        rise = (band.high[slot] - band.low[slot]) * speed + (
            1e200 if band.budget_weight[slot] > 0 else 0.0
        )
        crosses = (speed > smallest) & (rise > 0)
        ratio[slot] = max(side[slot] * residual[slot], 0.0) / speed if crosses else np.inf
        gain[slot] = rise
    first = np.inf
    for slot in range(len(change)):
        if ratio[slot] < first:
            first = ratio[slot]
    return first


@inner
def _same_run(entries: Entries, w: int) -> bool:
    """Whether four variables from `w` on have entries in the same slots."""
    first, offset, same = entries.first, entries.offset, True
    for v in range(w + 1, w + 4):
        same &= (first[v] == first[w]) & (offset[v + 1] - offset[v] == offset[w + 1] - offset[w])
    return same


@inner
def long_step(
    band: StackedBand, first: float, descent_rate: float, curvature: float
) -> tuple[float, int]:
    """The step at which the objective stops falling, and the row there, or -1 between kinks."""
    ratio, gain, heap = band.ratio, band.gain, band.heap
    horizon = min(8 * first + 1e-14, _NEVER)
    while horizon < _NEVER:
        total = everything = 0.0
        for slot in range(len(ratio)):
            rise = gain[slot]
            total += rise if ratio[slot] <= horizon else 0.0
            everything += rise if ratio[slot] < _NEVER else 0.0
        if total + curvature * horizon >= descent_rate or total == everything:
            break
        horizon *= 8
    count = 0
    for slot in range(len(ratio)):
        if ratio[slot] <= horizon:
            heap[count], count = slot, count + 1
    for place in range(count // 2 - 1, -1, -1):
        _sink(heap, ratio, place, count)
    while count > 0 and curvature * ratio[heap[0]] < descent_rate:
        slot, count = heap[0], count - 1
        descent_rate -= gain[slot]
        if curvature * ratio[slot] >= descent_rate:
            return ratio[slot], slot
        heap[0], ratio[slot] = heap[count], -1.0 - ratio[slot]  # marks it as passed
        _sink(heap, ratio, 0, count)
    return (descent_rate / curvature if curvature > 0 else np.inf), -1


@inner
def limit_step(band: StackedBand, step: float) -> float:
    """`step`, or less if it would take a row beyond its trust radius."""
    residual, change, trust_radius = band.residual, band.change, band.trust_radius
    longest, beyond = min(step, 1e290), 0
    for slot in range(len(change)):
        beyond += abs(residual[slot] - longest * change[slot]) > trust_radius[slot]
    for slot in range(len(change) if beyond else 0):
        if trust_radius[slot] < 1e290 and change[slot] != 0:
            slack = trust_radius[slot] + (residual[slot] if change[slot] > 0 else -residual[slot])
            step = min(step, max(slack, 0.0) / abs(change[slot]))
    return step


@inner
def _sink(heap: Ints, key: Floats, place: int, count: int) -> None:
    item = heap[place]
    while 2 * place + 1 < count:
        child = 2 * place + 1
        if child + 1 < count and key[heap[child + 1]] < key[heap[child]]:
            child += 1
        if key[heap[child]] >= key[item]:
            break
        heap[place], place = heap[child], child
    heap[place] = item
