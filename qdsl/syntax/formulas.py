"""A whole formula, from text or from syntax, to the model."""

from __future__ import annotations

from functools import lru_cache

from qdsl.errors import QdslError
from qdsl.ir.model import Model
from qdsl.ir.options import Options
from qdsl.syntax.expressions import response
from qdsl.syntax.options import add_options
from qdsl.syntax.reader import formula_reader
from qdsl.syntax.terms import right_side
from qdsl.syntax.tree import Formula

_LONGEST_CACHED = 100_000  # characters; longer formulas would pin much memory


def parse(formula: str) -> Model:
    """The model that a formula describes. Needs no data; `str()` of it parses back equal.

    >>> print(qdsl.parse("y~x+log(z)|tau=.9"))
    y ~ x + log(z) | tau=0.9
    """
    if not isinstance(formula, str):
        message = f"a formula must be text, not {type(formula).__name__}"
        raise QdslError(message, hint='for example "y ~ x | tau=0.5"')
    return (_cached if len(formula) <= _LONGEST_CACHED else _parse)(str(formula))


def lower(formula: Formula) -> Model:
    """The model of a formula that is already read, alone or as part of a script."""
    if formula.left is None:
        hint = "name it left of `~`, as in `y ~ x`"
        raise QdslError("the formula has no response", formula.span, hint)
    sides = response(formula.left), right_side(formula.right)
    return Model(*sides, add_options(Options(), formula.options))


def _parse(text: str) -> Model:
    return lower(formula_reader().read(text, "model"))


_cached = lru_cache(maxsize=32)(_parse)
