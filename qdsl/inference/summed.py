"""Standard errors of a fit that holds sums over its rows, and not the rows."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from qdsl.arrays import Floats
from qdsl.compiler.record import Record
from qdsl.errors import QdslError
from qdsl.inference.estimates import Estimates
from qdsl.inference.request import Request, check_names, checked_level, evenness_of
from qdsl.inference.sandwich import Sandwich
from qdsl.inference.standard_errors import Uncertainty, require_spare_rows

METHODS = ("nid", "iid", "ker")


def summed_request(se: str | None, arguments: Mapping[str, Any], intervals: bool = True) -> Request:
    check_names(arguments, intervals)
    refused = [name for name in ("cluster", "draws", "split") if arguments.get(name)]
    if refused or se not in (None, *METHODS):
        raise QdslError(
            "data that are read in partitions have no method for "
            + (f"`{refused[0]}`" if refused else f"`se={se}`"),
            hint="use `nid`, `ker` or `iid`, or fit rows that fit in memory",
        )
    level = checked_level(arguments.get("level", 0.95))
    return Request(se or "nid", 0, None, None, selects=False, split=False, level=level)


def summed_uncertainty(record: Record, request: Request) -> Uncertainty:
    sums, values = record.sums, record.coefficients.values
    assert sums is not None
    require_spare_rows(sums.n, values.shape[1])
    hessians = sums.hessians
    if request.se != "nid":
        if sums.more_hessians is None:
            message = f"`se={request.se}` reads the partitions again, and a saved fit has lost them"
            raise QdslError(message, hint="use `nid`, or fit again")
        hessians = sums.more_hessians(request.se)
    if record.recipe.layout.has_intercept:  # whose meat is the sum of the squared weights
        request = replace(request, evenness=evenness_of(sums.n**2 / sums.meat[0, 0], sums.n))
    estimates = Estimates(
        taus=record.taus,
        columns=record.coefficients.columns,
        present=np.ones(values.shape, bool),
        coefficients=values,
        centre=sums.centre,
        scale=sums.scale,
        n=sums.n,
        n_clusters=None,
        rounding=sums.rounding,
        aliased=np.empty(0, np.int64),
        entangled=np.zeros(values.shape[1], bool),
    )
    sandwich = Sandwich.of(record.taus, hessians, sums.meat, estimates.present)
    return Uncertainty(estimates, request, sandwich, _RareColumns(estimates, sums.rows_behind))


@dataclass(frozen=True)
class _RareColumns:
    """A contrast is taken to rest on as few rows as any of its coefficients does."""

    estimates: Estimates
    sizes: Floats

    def behind(self, contrasts: Floats) -> Floats:
        own, shift = contrasts * self.estimates.scale, contrasts[:, :1] * self.estimates.centre
        involved = np.abs(own + shift) > 1e-9 * np.abs(shift)
        return np.where(involved, self.sizes, np.inf).min(axis=1)
