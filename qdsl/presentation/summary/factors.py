"""One line for each large factor, in place of a row for each of its levels."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from qdsl.compiler.record import Record
from qdsl.presentation.summary.effects import middle_level
from qdsl.presentation.words import level, number, shorten


def large_factor_lines(record: Record) -> Iterator[str]:
    layout, place = record.recipe.layout, middle_level(record.taus)
    for term, width in layout.large_terms.items():
        values = np.zeros(len(layout.names))
        values[record.coefficients.columns] = record.coefficients.values[place]
        low, high = np.quantile(values[layout.term_of == layout.terms.index(term)], [0.25, 0.75])
        yield (
            f"{shorten(term, 24)}: {width:,} coefficients, with quartiles {number(low, 3)} and "
            f"{number(high, 3)} at tau={level(record.taus[place])}"
        )
