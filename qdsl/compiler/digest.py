"""What prediction needs of the training rows. A fit that is saved without them keeps this."""

from __future__ import annotations

from dataclasses import dataclass

from qdsl.arrays import Floats, Ints


@dataclass(frozen=True)
class Ranges:
    """The least and the greatest training value of some design columns."""

    columns: Ints  # ascending
    low: Floats
    high: Floats


@dataclass(frozen=True)
class Tails:
    """A row's quantiles below and above the fitted levels `first` to `last`, which stand.

    With `slopes`, they are `x @ slopes + shifts`. Otherwise they lie `shifts` times the row's
    spread, the distance between those two quantiles or at least `floor`, beyond the nearer one.
    """

    first: int
    last: int
    levels: Floats  # ascending; they include those of `first` and `last`, and none in between
    shifts: Floats  # infinite for the share of rows that never meet a cause
    slopes: Floats | None = None  # of the columns in the record's coefficients
    floor: float = 0.0


@dataclass(frozen=True)
class Digest:
    ranges: Ranges
    limit: float | None  # of detection, if all rows are censored from the left at one value
    tails: Tails | None  # None for a single level
