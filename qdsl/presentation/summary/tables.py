"""Tables of the estimates: selected terms and unpenalised terms."""

from __future__ import annotations

import numpy as np

from qdsl.arrays import Bools, Floats, Ints
from qdsl.compiler.record import Record
from qdsl.presentation.summary.effects import (
    Effect,
    free_effects,
    gaps,
    listed,
    selected_effects,
    shown_levels,
    units_of,
)
from qdsl.presentation.summary.layout import Remark, Table
from qdsl.presentation.words import count, level, number, ranges, runs, some_of
from qdsl.runtime.spelling import as_typed

_Column = tuple[str, str, list[str]]  # its heading, its kind and its cells

_STRIP = 17  # characters
_MARKS = {1.0: "+", -1.0: "-", 0.0: "."}
_FEW_LEVELS = 5  # more than these get a strip of signs
_FLAT = 1e-9  # relative to the largest size of the slope


def selection(record: Record, most: int) -> list[Table | Remark]:
    layout, taus = record.recipe.layout, record.taus
    candidates = np.unique(layout.term_of[layout.penalised])
    if not len(candidates):
        return []
    effects, chosen = selected_effects(record), record.selected_terms(record.coefficients)
    title = f"Selected {len(chosen) or 'none'} of {count(len(candidates), 'candidate term')}"
    if not effects:
        which = "the curves below" if chosen else "all are zero at every level"
        return [Remark(f"{title}: {which}.")]
    fused = (record.penalty or "").startswith(("fused", "supnorm"))
    shown, many = effects[:most], len(taus) > _FEW_LEVELS
    # Many listed levels leave no room for the strip, and get a table of their own.
    apart = many and listed(record)
    by_level = _by_level(record, shown, shown_levels(record, 3))
    columns = [("term", "t", [effect.name for effect in shown]), *([] if apart else by_level)]
    if units := units_of(shown):
        which = "largest effect" if len(taus) > 1 else "effect"
        head, meaning = "per sd", f"the {which} of {units}"
        if any(effect.dummy for effect in shown):
            head, meaning = "effect", f"the {which} of one sd, or of a dummy's step"
        columns.append((head, "n", [number(effect.peak, 3) for effect in shown]))
        title += f" ({head}: {meaning})"
    if many:
        ends = level(taus[0]), level(taus[-1])
        axis = ends[0].ljust(min(len(taus), _STRIP) - len(ends[1]) - 1) + " " + ends[1]
        columns.append((axis, "s", [_strip(record, e.values, len(axis)) for e in shown]))
    if fused:
        columns.append(("across tau", "t", [_shape(record, effect.values) for effect in shown]))
    elif many and (record.path or record.local):  # without either, no slope is zero
        columns.append(("nonzero at", "t", [_support(record, effect.values) for effect in shown]))
    notes = _left_out([effect.name for effect in effects[most:]], "weaker")
    if fused and len(chosen) < len(candidates):
        kept = set(chosen)
        zero = [name for term in candidates if (name := layout.terms[term]) not in kept]
        notes += (f"zero at every level: {some_of(zero, most)}",)
    second = [_of_columns("Selected, by level", [columns[0], *by_level], ())] if apart else []
    return [_of_columns(title, columns, notes), *second]


def unpenalised(record: Record, most: int) -> list[Table | Remark]:
    effects = free_effects(record)
    if not effects:
        return []
    selects, shown = record.recipe.layout.penalised.any(), effects[:most]
    columns = [("term", "t", [effect.name for effect in shown])]
    columns += _by_level(record, shown, shown_levels(record, 3 if selects else _FEW_LEVELS))
    notes = _left_out([effect.name for effect in effects[most:]], "more")
    return [_of_columns("Unpenalised terms" if selects else "Coefficients", columns, notes)]


def _by_level(record: Record, effects: list[Effect], places: Ints) -> list[_Column]:
    return [
        (f"tau={level(record.taus[k])}", "n", [number(effect.values[k]) for effect in effects])
        for k in places
    ]


def _of_columns(title: str, columns: list[_Column], notes: tuple[str, ...]) -> Table:
    header, kinds, cells = zip(*columns, strict=True)
    return Table(title, header, "".join(kinds), tuple(zip(*cells, strict=True)), notes)


def _left_out(names: list[str], adjective: str) -> tuple[str, ...]:
    if not names:
        return ()
    first = ", ".join(some_of([name], 1, 14) for name in names[:3]) + (", ..." * (len(names) > 3))
    return (f"and {len(names):,} {adjective} ({first}); {as_typed('coef()')} has them all",)


def _strip(record: Record, values: Floats, length: int) -> str:
    """The sign along tau. A mark that covers several levels takes that of the largest value."""
    taus = record.taus
    marks = np.linspace(taus[0], taus[-1], length)
    distances = np.abs(taus[:, None] - marks)
    strongest = values[distances.argmin(axis=0)]
    for place in gaps(record):
        strongest[(taus[place - 1] < marks) & (marks < taus[place])] = np.nan
    for mark, value in zip(distances.argmin(axis=1), values, strict=True):
        if not abs(value) <= abs(strongest[mark]):
            strongest[mark] = value
    return "".join(_MARKS.get(sign, " ") for sign in np.sign(strongest).tolist())


def _where(record: Record, flags: Bools) -> str:
    """As ranges, none of which spans levels that were not fitted."""
    starts = gaps(record)
    return ranges(np.insert(record.taus, starts, np.nan), runs(np.insert(flags, starts, False)))


def _support(record: Record, values: Floats) -> str:
    return "all levels" if values.all() else _where(record, values != 0)


def _shape(record: Record, values: Floats) -> str:
    steps = np.abs(np.diff(values)) > _FLAT * np.abs(values).max()
    if not steps.any():
        return "constant"
    text = "varies " + ranges(record.taus, [(first, last + 1) for first, last in runs(steps)])
    return text if values.all() else f"{text}; zero {_where(record, values == 0)}"
