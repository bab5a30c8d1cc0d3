"""Random numbers. After `set.seed()` they are those of R's default generators."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from qdsl.arrays import Floats
from qdsl.errors import QdslError
from qdsl.frontends.scripts.binding import bound
from qdsl.frontends.scripts.indexing import taken
from qdsl.frontends.scripts.lazy_values import Value, derived, nothing
from qdsl.frontends.scripts.objects import Vector, check_size, floats, is_text, vector
from qdsl.frontends.scripts.scope import Function, Scope
from qdsl.syntax.tree import Apply
from qdsl.syntax.values import bind, whole

_STATE, _WARM_UP = 624, 51


class Stream:
    """The Mersenne Twister, seeded as R seeds it."""

    def __init__(self, seed: int) -> None:
        words = []
        for _ in range(_WARM_UP + _STATE):
            seed = (69069 * seed + 1) % 2**32
            words.append(seed)
        self._bits = np.random.MT19937()
        key = np.array(words[_WARM_UP:], dtype=np.uint32)
        self._bits.state = {"bit_generator": "MT19937", "state": {"key": key, "pos": _STATE}}

    def uniform(self, n: int) -> Floats:
        return np.maximum(self._bits.random_raw(n), 0.5) / 2**32

    def below(self, n: int) -> int:
        """A whole number from 0 to n - 1, by rejection from 16 bits at a time."""
        bits = (n - 1).bit_length()
        while True:
            number = 0
            for _ in range(bits // 16 + 1):
                number = number << 16 | int(self._bits.random_raw()) >> 16
            if (number := number % 2**bits) < n:
                return number


def runif(stream: Stream, n: int, min_: Any = 0.0, max_: Any = 1.0) -> Any:
    check_size(n)
    low, high = (np.resize(floats(vector(end)), n) for end in (min_, max_))
    return _spread(low, high - low, stream.uniform)


def _spread(start: Floats, width: Floats, draw: Callable[[int], Floats]) -> Floats:
    """R draws no number for a value that is fixed, or that has none."""
    is_drawn = (width > 0) & np.isfinite(start + width)
    result = np.where(width == 0, start, np.nan)
    result[is_drawn] = start[is_drawn] + width[is_drawn] * draw(int(is_drawn.sum()))
    return result


def rnorm(stream: Stream, n: int, mean: Any = 0.0, sd: Any = 1.0) -> Any:
    from scipy.special import ndtri

    def normal(count: int) -> Floats:
        coarse, fine = stream.uniform(2 * count).reshape(count, 2).T
        return ndtri((np.floor(2**27 * coarse) + fine) / 2**27)

    check_size(n)
    return _spread(np.resize(floats(vector(mean)), n), np.resize(floats(vector(sd)), n), normal)


def sample(stream: Stream, x: Vector, size: int | None = None, replace: bool = False) -> Any:
    if len(x) == 1 and not is_text(x) and (count := floats(x)[0]) >= 1:
        check_size(count)
        x = vector(np.arange(1, int(count) + 1))
    size = len(x) if size is None else size
    check_size(size, "draws", 0.1)
    if size > len(x) and not (replace and len(x)):
        raise QdslError(f"{size:,} cannot be drawn from {len(x):,} without `replace = TRUE`")
    moved: dict[int, int] = {}  # the last of those left fills the place of each one drawn
    places, n_left = list[int](), len(x)
    if not replace and len(x) > 1e7 and size <= len(x) / 2:  # here R draws again after a repeat
        while len(moved) < size:
            moved.setdefault(stream.below(n_left), 0)
        places = list(moved)
    while len(places) < size:
        place = stream.below(n_left)
        places.append(moved.get(place, place))
        if not replace:
            n_left -= 1
            moved[place] = moved.get(n_left, n_left)
    return taken(x, np.array(places, dtype=np.int64)).reset_index(drop=True)


def _drawing(function: Callable[..., Any]) -> Function:
    def draw(scope: Scope, call: Apply) -> Value:
        workspace = scope.workspace
        workspace.random = workspace.random or Stream(0)
        compute, inputs = bound(partial(function, workspace.random), scope, call)
        if not all(each.ready for each in inputs):  # the draws would leave the script's order
            raise QdslError("the arguments of a random draw cannot depend on a fit", call.span)
        return derived(compute, *inputs)

    return draw


def set_seed(scope: Scope, call: Apply) -> Value:
    seed = bind(call, {"seed": scope.plain(whole(-(2**31), 2**31))}, 1, required=1)["seed"] % 2**32
    scope.workspace.seed, scope.workspace.random = seed, Stream(seed)
    return nothing()


FUNCTIONS: dict[str, Function] = {
    **{function.__name__: _drawing(function) for function in (runif, rnorm, sample)},
    "set.seed": set_seed,
}
