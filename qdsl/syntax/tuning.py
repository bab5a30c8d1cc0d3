"""The arguments of the tuning rules."""

from __future__ import annotations

from typing import Any, cast

from qdsl.errors import QdslError
from qdsl.ir.expressions import Column
from qdsl.ir.limits import MAX_LEVELS
from qdsl.ir.options import Rule, Tuning
from qdsl.syntax.lambdas import one_with_sizes
from qdsl.syntax.tree import Syntax
from qdsl.syntax.values import Read, above, non_negative, number, one_of, whole, word

_MOST_REPEATS = 1000


def gic(form: str | None = None, **given: Any) -> Tuning:
    constants = [name for name in ("phi", "pool") if name in given]
    if constants and form not in ("path", "deviance"):
        raise QdslError(
            f"`{constants[0]}` belongs to the published criterion, and `gic(refit)` has none",
            given["span"],
            f"write `gic(path, {constants[0]}=...)`",
        )
    return Tuning(cast(Rule, f"gic({form})" if form else "gic"), **given)


def cv(rule: Any = "min", **given: Any) -> Tuning:
    tuning = Tuning("cv", choice=rule, **given)
    if tuning.fold_column and tuning.repeats > 1:
        message = "folds from a column are the same in every repeat"
        raise QdslError(message, tuning.span, "remove `repeats`")
    return tuning


def _folds(node: Syntax, what: str) -> int | Column:
    name = word(node)
    return Column(name, span=node.span) if name else cast(int, whole(2, MAX_LEVELS)(node, what))


def _chance(node: Syntax, what: str) -> float:
    value = number(node, what)
    if not 0.001 <= value < 1:
        message = f"`{what}` must be at least 0.001 and under 1, not {value:g}"
        raise QdslError(message, node.span, f"for 10%, write `{what}=0.1`")
    return value


GIC: dict[str, Read] = {
    "form": one_of("refit", "path", "deviance"),
    "phi": one_with_sizes(non_negative),
    "pool": one_of("mean", "integral"),
}
EBIC: dict[str, Read] = {"C": one_with_sizes(non_negative)}
CV: dict[str, Read] = {
    "folds": _folds,
    "repeats": whole(1, _MOST_REPEATS),
    "rule": one_of("min", "one_se"),
}
PIVOTAL: dict[str, Read] = {"c": above(0), "alpha": _chance}
