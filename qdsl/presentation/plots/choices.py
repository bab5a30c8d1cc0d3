"""Which terms and levels a plot shows."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np
from numpy.typing import ArrayLike

from qdsl.arrays import Floats, Ints
from qdsl.compiler.reading import find_levels
from qdsl.compiler.record import Record
from qdsl.errors import QdslError, did_you_mean, listing
from qdsl.presentation.summary.effects import Effect, effects_of, representative

Names = str | Iterable[str] | None
MOST_TERMS = 40  # unless they are named


def as_names(terms: object) -> list[str]:
    several = isinstance(terms, Iterable) and not isinstance(terms, str)
    names = [str(name) for name in terms] if several else [str(terms)]  # type: ignore[attr-defined]
    if not names:
        raise QdslError("`terms` is empty", hint="name some terms, or leave it out")
    return list(dict.fromkeys(names))


def named_effects(record: Record, terms: object) -> list[Effect]:
    """A term stands for all of its columns."""
    layout, columns = record.recipe.layout, list[int]()
    for name in as_names(terms):
        if name in layout.names:
            columns.append(layout.names.index(name))
        elif name in layout.terms:
            columns += np.flatnonzero(layout.term_of == layout.terms.index(name)).tolist()
        else:
            hint = did_you_mean(name, layout.terms) or f"it has {listing(layout.terms)}"
            raise QdslError(f"the model has no term `{name}`", hint=hint)
    return effects_of(record, np.array(list(dict.fromkeys(columns))))


def names_large_factor(record: Record, terms: object) -> bool:
    return any(name.startswith(tuple(record.recipe.layout.large_terms)) for name in as_names(terms))


def levels_shown(record: Record, tau: ArrayLike | None, most: int) -> tuple[Floats, Ints]:
    """The levels asked for; else all of a short list, or `most` spread over a long one."""
    if tau is None:
        places = representative(record.taus, most if len(record.taus) > 7 else 7)
        return record.taus[places], places
    if not np.size(tau):
        raise QdslError("`tau` is empty", hint="give some levels, or leave it out")
    return find_levels(record, tau)


def cut_note(shown: int, total: int) -> str | None:
    return (
        f"{shown} of {total:,} terms are shown; `terms=` picks others." if shown < total else None
    )
