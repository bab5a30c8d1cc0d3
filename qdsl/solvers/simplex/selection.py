"""Weighted selection, the linear-time core of the long step and of the working sets."""

from qdsl.solvers.compiled import inner
from qdsl.solvers.simplex.state import Ranking


@inner
def select(ranking: Ranking, count: int, needed: float) -> int:
    """Reorder the first `count` items and return the place where the weights reach `needed`.

    Items before that place have keys no larger than its key. If the weights fall short, the
    largest key is chosen.
    """
    key, weight, item = ranking.key, ranking.weight, ranking.item
    first, last = 0, count - 1
    while first < last:
        pivot = key[(first + last) // 2]
        left, right = first, last
        while left <= right:
            while key[left] < pivot:
                left += 1
            while key[right] > pivot:
                right -= 1
            if left <= right:
                key[left], key[right] = key[right], key[left]
                weight[left], weight[right] = weight[right], weight[left]
                item[left], item[right] = item[right], item[left]
                left += 1
                right -= 1
        below = 0.0
        for place in range(first, right + 1):
            below += weight[place]
        if right >= first and below >= needed:
            last = right
            continue
        needed -= below
        if left - right == 2:  # the pivot itself lies between the parts
            if weight[right + 1] >= needed or left > last:
                return right + 1
            needed -= weight[right + 1]
        first = left
    return first
