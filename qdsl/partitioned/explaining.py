"""The plan of a fit in partitions, in words. No row is read."""

from __future__ import annotations

import textwrap

from qdsl.compiler.explanation import Explanation, describe_levels
from qdsl.errors import listing
from qdsl.partitioned.scope import Scope
from qdsl.runtime.parallel import cluster_client


def explain_partitions(scope: Scope) -> Explanation:
    client, data = cluster_client(), scope.data
    where = "on this machine" if client is None else f"on the cluster at {client.scheduler.address}"
    sections = {
        "model": textwrap.shorten(str(scope.model), 500, placeholder=" ..."),
        "data": f"{len(data):,} partitions, read {where}; uses {listing(data.wanted or (), 12)}",
        "levels": describe_levels(scope.procedure.levels.taus),
        "objective": "mean_i rho_tau(y_i - x_i'b)",
        "pass 1": "count the rows, find the factors' levels, and draw a sample; `s()`, `poly()` "
        "and `scale()` take one more pass, for the knots and means of all rows",
        "pass 2": "keep the rows near the sample's fits, and sum the others by their side",
        "pass 3": "check every row's side, which is the certificate, and sum what `nid` standard "
        "errors need; repeated if a row is on the wrong side",
        "solver": f"{scope.procedure.backend}, on the near rows, in this process",
    }
    return Explanation(tuple(sections.items()))
