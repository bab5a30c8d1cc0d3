"""The user's arguments, checked against the model."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from numbers import Integral, Real
from typing import Any, get_args

import numpy as np
import pandas as pd

from qdsl.arguments import ErrorMethod, IntervalArguments, TestArguments
from qdsl.arrays import Ints
from qdsl.compiler.record import Record
from qdsl.compiler.training import Training, require
from qdsl.design.table import Table
from qdsl.errors import QdslError, did_you_mean, listing
from qdsl.inference.defaults import refusal
from qdsl.inference.kinds import kind_named
from qdsl.inference.specification import Request, Traits, evenness_of
from qdsl.ir.expressions import Column
from qdsl.runtime.parallel import execution
from qdsl.runtime.spelling import as_typed

METHODS = get_args(ErrorMethod)
_FEWEST_DRAWS, _MOST_DRAWS = 10, 10_000_000


@contextmanager
def requested(
    record: Record,
    training: Training | None,
    se: str | None,
    arguments: Mapping[str, Any],
    intervals: bool = True,
) -> Iterator[Request]:
    """The checked request, with the workers and progress bars that were asked for."""
    check_names(arguments, intervals)
    sums, split = record.sums, arguments.get("split")
    training = require(training, "inference") if sums is None else None
    cluster, draws = arguments.get("cluster"), arguments.get("draws")
    request = read_request(training, se, cluster, draws, False if split is None else split)
    if sums and record.recipe.layout.has_intercept:  # whose meat is the sum of the squared weights
        traits = Traits(evenness=evenness_of(sums.n**2 / sums.meat[0, 0], sums.n))
        request = replace(request, traits=traits)
    confidence = checked_level(arguments.get("level", request.confidence))
    with execution(n_jobs=arguments.get("n_jobs"), progress=arguments.get("progress")):
        yield replace(request, confidence=confidence)


def check_names(arguments: Mapping[str, Any], intervals: bool = True) -> None:
    known = ["se", *(IntervalArguments if intervals else TestArguments).__annotations__]
    for name in arguments:
        if name not in known:
            hint = did_you_mean(name, known) or f"the arguments are {listing(known, len(known))}"
            raise QdslError(f"there is no argument `{name}`", hint=hint)


def checked_level(level: Any) -> float:
    if not isinstance(level, Real) or not 0 < float(level) < 1:
        raise QdslError(f"`level` cannot be {level!r}", hint="give a share such as 0.95")
    return float(level)


def read_request(
    training: Training | None, se: str | None, cluster: str | None, draws: int | None, split: bool
) -> Request:
    """Without `training`, of a fit in partitions."""
    if se is not None and (not isinstance(se, str) or se not in METHODS):
        hint = did_you_mean(str(se), METHODS) or f"choose from {listing(METHODS, len(METHODS))}"
        raise QdslError(f"`se` cannot be {se!r}", hint=hint)
    if draws is not None and not (
        isinstance(draws, Integral) and _FEWEST_DRAWS <= int(draws) <= _MOST_DRAWS
    ):
        hint = f"give a whole number, {_FEWEST_DRAWS} to {_MOST_DRAWS:,}"
        raise QdslError(f"`draws` cannot be {draws!r}", hint=hint)
    if not isinstance(split, bool | np.bool_):
        raise QdslError(f"`split` cannot be {split!r}", hint="give True or False")
    traits = Traits() if training is None else Traits.of(training.plan)
    if cluster is None and (se is None or kind_named(se).takes_clusters):
        cluster = traits.cluster
    request = Request(traits, se, draws and int(draws), cluster, split=bool(split))
    if training is None:
        given = {"cluster": cluster, "draws": draws, "split": split}
        given[f"se={se}"] = se is not None and kind_named(se).needs_rows
        if refused := [name for name, value in given.items() if value]:
            raise QdslError(
                f"data that are read in partitions have no method for `{refused[0]}`",
                hint="use `nid`, `ker` or `iid`, or fit rows that fit in memory",
            )
        return request
    if se == "cluster" and cluster is None:
        raise QdslError(
            "clustered standard errors need the column that names the clusters",
            hint="give it as `cluster`, here or in the model",
        )
    if se is not None and (reason := refusal(se, request)):
        hint = "use " + as_typed('se="boot"') + ", or leave `se` out"
        raise QdslError(f"`{se}` standard errors have no method for {reason}", hint=hint)
    selects = training.plan.procedure.selects
    if split and not selects:
        raise QdslError(
            f"{as_typed('split=True')} accounts for selection, and this model selects nothing",
            hint="leave `split` out",
        )
    groups = None if cluster is None else _groups(training, cluster)
    return replace(request, groups=groups, selects=selects)


def _groups(training: Training, cluster: str) -> Ints:
    if not isinstance(cluster, str):
        raise QdslError(
            f"`cluster` must be the name of a column, not a {type(cluster).__name__}",
            hint='put the labels in the data before fitting, and write `cluster="id"`',
        )
    plan, table = training.plan, Table(training.frame)
    table.position(cluster)
    try:
        groups = table.categories(Column(cluster)).codes[plan.complete]
    except TypeError:
        raise QdslError(f"`{cluster}` must hold numbers or text to name clusters") from None
    used = plan.problem.sample.weights > 0
    if (missing := used & (groups < 0)).any():
        row = table.row_name(int(np.flatnonzero(plan.complete)[missing.argmax()]))
        raise QdslError(
            f"the cluster `{cluster}` is missing in {missing.sum():,} of the rows used "
            f"(first in {row})",
            hint="fill it in, or fit without those rows",
        )
    if len(np.unique(groups[used])) < 2:
        raise QdslError(
            f"`{cluster}` has one value in the rows used",
            hint="clustered errors need many clusters",
        )
    in_order_of_appearance = pd.factorize(groups)[0]
    return np.where(groups < 0, -1, in_order_of_appearance).astype(np.int64)
