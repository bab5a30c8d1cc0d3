"""A whole formula, from text or from syntax, to the model."""

from __future__ import annotations

from functools import lru_cache
from typing import Unpack

from qdsl.arguments import spelled_out
from qdsl.errors import QdslError
from qdsl.ir.model import Model
from qdsl.ir.options import Options
from qdsl.syntax.keywords import with_options
from qdsl.syntax.options import ModelOptions, add_options
from qdsl.syntax.outcomes import left_side
from qdsl.syntax.reader import formula_reader
from qdsl.syntax.terms import right_side
from qdsl.syntax.tree import Formula

_LONGEST_CACHED = 100_000  # characters; longer formulas would pin much memory


@spelled_out
def parse(formula: str, **options: Unpack[ModelOptions]) -> Model:
    """The model that a formula describes. Needs no data; `str()` of it parses back equal.

    >>> print(qdsl.parse("y~x+log(z)|tau=.9", penalty="lasso"))
    y ~ x + log(z) | tau=0.9, penalty=lasso
    """
    is_short = isinstance(formula, str) and len(formula) <= _LONGEST_CACHED
    return with_options(_cached(str(formula)) if is_short else _parse(formula), options)


def read_formula(text: str) -> Formula:
    if not isinstance(text, str):
        message = f"a formula must be text, not {type(text).__name__}"
        raise QdslError(message, hint='for example "y ~ x | tau=0.5"')
    formula: Formula = formula_reader().read(str(text), "model")
    return formula


def lower(formula: Formula) -> Model:
    """The model of a formula that is already read, alone or as part of a script."""
    if formula.left is None:
        hint = "name it left of `~`, as in `y ~ x`"
        raise QdslError("the formula has no response", formula.span, hint)
    sides = left_side(formula.left), right_side(formula.right)
    return Model(*sides, add_options(Options(), formula.options))


def _parse(text: str) -> Model:
    return lower(read_formula(text))


_cached = lru_cache(maxsize=32)(_parse)
