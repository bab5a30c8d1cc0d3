"""The groups that a fit selected."""

from __future__ import annotations

import numpy as np

from qdsl.compiler.record import Record
from qdsl.presentation.summary.layout import Remark, Table
from qdsl.presentation.words import count, shorten, some_of

_NAMED = 4  # members of a group


def group_table(record: Record, most: int) -> list[Table | Remark]:
    composition, coefficients = record.recipe.composition, record.coefficients
    if composition is None or not composition.names:
        return []
    chosen, names = coefficients.groups, record.recipe.layout.names
    title = f"Selected {len(chosen) or 'none'} of {count(len(composition.names), 'group')}"
    if not chosen:
        return [Remark(f"{title}.")]
    strength = np.zeros(len(names))
    strength[coefficients.columns] = np.abs(coefficients.values).max(axis=0) * record.deviations
    members, rows = composition.columns_by_group(), []
    order = sorted(chosen, key=lambda group: -np.square(strength[members[group]]).sum())
    for group in order[:most]:
        own = members[group][np.argsort(-strength[members[group]], kind="stable")]
        leading = some_of([names[column] for column in own], _NAMED)
        rows.append((shorten(composition.names[group], 40), f"{len(own):,}", leading))
    rest = [composition.names[group] for group in order[most:]]
    notes = (f"and {some_of(rest, 3)}",) if rest else ()
    return [Table(title, ("group", "columns", "strongest first"), "tnt", tuple(rows), notes)]
