"""R's ways to make a factor: `cut`, `factor` with its levels, `relevel`, and `ifelse` of text."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from qdsl.arrays import Bools, Floats, Ints
from qdsl.design.levels import label_of, match_labels
from qdsl.design.values import Labelled, from_labels
from qdsl.errors import QdslError, did_you_mean, listing

_MOST_DIGITS = 12


def equal_breaks(x: Floats, count: int) -> Floats:
    """The range in equal parts, with both ends moved out by a thousandth of it."""
    low, high = float(x.min()), float(x.max())
    margin = (high - low or abs(low) or 1.0) / 1000
    if low == high:
        return np.linspace(low - margin, high + margin, count + 1)
    breaks = np.linspace(low, high, count + 1)
    breaks[[0, -1]] = low - margin, high + margin
    return breaks


def intervals(x: Floats, breaks: Floats, right: bool, include_lowest: bool) -> Ints:
    """The interval of each value, or -1 outside all of them."""
    codes = np.searchsorted(breaks, x, side="left" if right else "right") - 1
    if include_lowest:
        codes[x == breaks[0 if right else -1]] = 0 if right else len(breaks) - 2
    return np.where(codes < len(breaks) - 1, codes, -1)


def interval_labels(breaks: Floats, right: bool, include_lowest: bool, digits: int) -> list[str]:
    """Such as `(20,40]`, with as many more digits as tell the breaks apart."""
    for more in range(digits, max(digits, _MOST_DIGITS) + 1):
        ends = [f"{end + 0.0:.{more}g}".replace("inf", "Inf") for end in breaks]
        if all(low != high for low, high in pairwise(ends)):
            break
    else:
        return [f"Range_{i}" for i in range(1, len(breaks))]
    ends = [" Inf" if end == "Inf" else end for end in ends]
    labels = [f"({low},{high}]" if right else f"[{low},{high})" for low, high in pairwise(ends)]
    if include_lowest and right:
        labels[0] = "[" + labels[0][1:]
    elif include_lowest:
        labels[-1] = labels[-1][:-1] + "]"
    return labels


def named(codes: Ints, given: Sequence[object], count: int) -> Labelled:
    """A factor of `count` levels with the `given` labels. Equal labels are one level."""
    if len(given) != count:
        raise QdslError(f"`labels` must have {count} members, one for each level, not {len(given)}")
    return from_labels(codes, list(given), "declared")


def among(values: Labelled, levels: Sequence[str]) -> Ints:
    """The place of each row's value among `levels`, as a label or as a code; or -1."""
    places = match_labels(values.labels, levels)
    if values.book and values.book.codes:
        places = np.where(places < 0, match_labels(values.stored, levels), places)
    return np.append(places, -1)[values.codes]


def releveled(name: str, values: Labelled, reference: float | str | bool) -> Labelled:
    """With the reference first. As in R, a number is a position among the levels."""
    if isinstance(reference, str | bool):
        first = int(match_labels([label_of(reference)], values.labels)[0])
    else:
        first = int(reference) - 1 if reference <= len(values.labels) else -1
    if first < 0:
        wanted = label_of(reference)
        hint = f"its levels are {listing(values.labels)}"
        if not isinstance(reference, str):
            hint += f'; a number is a position among them, and a label goes in quotes: "{wanted}"'
        elif near := did_you_mean(wanted, values.labels):
            hint = near
        raise QdslError(f"`{name}` has no level `{wanted}`", hint=hint)
    order = [first, *range(first), *range(first + 1, len(values.labels))]
    codes = np.append(np.argsort(order), -1)[values.codes]
    return Labelled(codes, [values.labels[i] for i in order], "declared", values.book)


def either(test: Bools, yes: Labelled, no: Labelled) -> Labelled:
    codes = np.where(test, yes.codes, no.codes + len(yes.labels))
    text = from_labels(codes, [*yes.labels, *no.labels], "text", ordered=False)
    return Labelled(text.codes, text.labels, "declared")
