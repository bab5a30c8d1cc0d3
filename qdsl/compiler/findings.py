"""The tests of a fit's candidates, as they are shown and saved."""

from __future__ import annotations

from dataclasses import dataclass

from qdsl.arrays import Floats, Ints
from qdsl.methods.selection.look_alikes import LookAlikes


@dataclass(frozen=True)
class Patterns:
    """Log p-values of how the strongest terms of a forward selection act."""

    terms: Ints  # (s,) in the layout
    taus: Floats  # (K,)
    by_level: Floats  # (s, K) of no effect at that level
    shift: Floats  # (s,)
    tilt: Floats  # (s,) NaN at a single level


@dataclass(frozen=True)
class Findings:
    log_p: Floats  # of each candidate term, in the layout's order; NaN where it was not tested
    more: Ints  # the terms that `select=forward(fdr=0.1)` would add
    patterns: Patterns | None = None
    alike: LookAlikes | None = None  # of the selected terms; None if there are none
