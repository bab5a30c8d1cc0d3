"""Comparisons in which a side is a factor."""

from __future__ import annotations

import math

import numpy as np

from qdsl.arrays import Bools, Floats
from qdsl.design.levels import label_of, match_labels, meaning, number_of, truth_of
from qdsl.design.values import Labelled
from qdsl.errors import QdslError, did_you_mean, listing
from qdsl.ir.expressions import Constant


def is_level(values: Labelled, constant: Constant) -> Bools:
    """Which labels the constant names: by its spelling, else its meaning, else as a code."""
    wanted, book = label_of(constant.value), values.book
    if wanted in values.labels or (book and book.is_factor and wanted in book.labels):
        return np.array([label == wanted for label in values.labels], dtype=bool)
    found = _mean(values.labels, wanted)
    if found.any() or not book:
        return found
    if book.is_factor:
        return _mean(values.stored, wanted)
    return np.array([label == wanted for label in book.label_for(values.labels)], dtype=bool)


def _mean(labels: list[str], wanted: str) -> Bools:
    sought = meaning(wanted)
    return np.array([meaning(label) == sought for label in labels], dtype=bool)


def require_level(name: str, values: Labelled, constant: Constant) -> None:
    """Refuse a constant that no row could ever equal."""
    wanted, book = label_of(constant.value), values.book
    known = [*values.labels, *((*book.labels, *book.codes) if book else ())]
    if not values.labels or match_labels([wanted], known)[0] >= 0:
        return
    if values.meant_as_numbers() and not math.isnan(number_of(wanted)):
        return
    truths = [truth_of(label) for label in values.labels]
    if meaning(wanted) in (0, 1) and not np.isnan(truths).any():
        return
    raise _no_level(name, values, constant)


def _no_level(name: str, values: Labelled, constant: Constant) -> QdslError:
    wanted = label_of(constant.value)
    shown = values.labels
    if values.book and values.book.is_factor and values.book.codes:
        shown = [f"{code} = {label}" for code, label in zip(values.stored, shown, strict=True)]
    hint = did_you_mean(wanted, values.labels[:1000]) or f"it holds {listing(shown)}"
    return QdslError(f"`{name}` has no level `{wanted}`", constant.span, hint)


def doubt_code(name: str, values: Labelled, constant: Constant) -> list[str]:
    """A number may be one level's label and another's code."""
    wanted, book = label_of(constant.value), values.book
    if isinstance(constant.value, str) or not (book and book.is_factor and wanted in book.labels):
        return []
    other = book.label_for([wanted])[0]
    if other in (None, wanted):
        return []
    return [
        f"`{name}` is compared with its label `{wanted}`, not with the code {wanted}, whose label "
        f'is `{other}`. Say which is meant with quotes: "{wanted}" or "{other}"'
    ]


def same_levels(left: Labelled, right: Labelled) -> Bools:
    return match_labels(left.labels, right.labels)[left.codes] == right.codes


def are_numbers(values: Labelled, other: Constant | Labelled) -> bool:
    """Whether both sides read as numbers: by their labels, their codes, or as true and false."""
    if isinstance(other, Constant):
        if isinstance(other.value, str):  # an error, unless the levels have an order
            return values.meant_as_numbers() and not (values.book and values.book.ordered)
        return _is_numeric(values)
    return _is_numeric(values) and _is_numeric(other)


def _is_numeric(values: Labelled) -> bool:
    truths = not np.isnan([truth_of(label) for label in values.labels]).any()
    return truths or values.meant_as_numbers() or not np.isnan(values.numbers).any()


def share_only_codes(left: Labelled, right: Labelled) -> bool:
    coded = (left.by_code or right.by_code) and are_numbers(left, right)
    return coded and (left.by_code != right.by_code or set(left.labels).isdisjoint(right.labels))


def ranks(name: str, values: Labelled, other: Constant | Labelled) -> tuple[Floats, Floats]:
    """The places of both sides in the order of a factor's levels."""
    book = values.book
    if not (book and book.ordered):
        hint = "compare with == or !=, or make it an ordered categorical"
        raise QdslError(f"the levels of `{name}` have no order", hint=hint)
    if isinstance(other, Labelled):
        return _places(name, values, book.labels), _places(name, other, book.labels)
    place = match_labels([label_of(other.value)], book.labels)
    if place[0] < 0:
        raise _no_level(name, values, other)
    return _places(name, values, book.labels), place.astype(float)


def _places(name: str, values: Labelled, order: tuple[str, ...]) -> Floats:
    places = match_labels(values.labels, order)[values.codes]
    if (places < 0).any():
        level = values.labels[values.codes[places.argmin()]]
        raise QdslError(
            f"`{level}` has no place among the levels of `{name}`",
            hint=f"they are {listing(order)}",
        )
    return places.astype(float)
