"""The user's arguments, checked against the fit and with their defaults filled in."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, replace
from numbers import Integral, Real
from typing import Any, TypedDict

import numpy as np
import pandas as pd

from qdsl.arrays import Ints
from qdsl.compiler.plan import Plan
from qdsl.compiler.training import Training, require
from qdsl.design.table import Table
from qdsl.errors import QdslError, did_you_mean, listing
from qdsl.inference.short_groups import has_short_groups
from qdsl.methods.effective_rows import weighted_count
from qdsl.runtime.parallel import execution
from qdsl.runtime.spelling import as_typed

METHODS = ("nid", "iid", "ker", "boot", "rank", "cluster")
POSTERIOR = "posterior"  # the default beside a penalised curve
_DRAWS = 500
_FEWEST_DRAWS, _MOST_DRAWS = 10, 10_000_000
_ENOUGH_FOR_NID = 1000  # effective rows, from which uneven weights do it no harm


class TestArguments(TypedDict, total=False):
    """What every method with standard errors takes besides `se`; `Fit.tidy` explains them."""

    cluster: str | None
    draws: int | None
    split: bool
    n_jobs: int | None
    progress: bool | None


class IntervalArguments(TestArguments, total=False):
    level: float


@dataclass(frozen=True)
class Request:
    se: str
    draws: int
    cluster: str | None
    groups: Ints | None  # the cluster of each row used
    selects: bool  # the fit chose its terms from the data
    split: bool
    level: float = 0.95
    by_default: bool = False  # `se` was left to us
    ignored_cluster: str | None = None  # the model's own, where `se` treats rows as independent
    short_groups: bool = False
    evenness: float = 1.0  # of the weights: effective rows over rows; 1 where they are many

    @property
    def method(self) -> str:
        names = {"boot": f"bootstrap, {self.draws} draws", "cluster": "sandwich"}
        clustered = "" if self.cluster is None else f", clustered by {self.cluster}"
        return names.get(self.se, self.se) + clustered

    @property
    def label(self) -> str | None:
        """What must stand beside every p-value after selection."""
        if not self.selects:
            return None
        return "sample split" if self.split else "ignores selection"


@contextmanager
def requested(
    training: Training | None, se: str | None, arguments: Mapping[str, Any], intervals: bool = True
) -> Iterator[tuple[Training, Request]]:
    """The rows and the checked request, with the workers and progress bars that were asked for."""
    check_names(arguments, intervals)
    training = require(training, "inference")
    cluster, draws, split = (arguments.get(name) for name in ("cluster", "draws", "split"))
    request = read_request(training, se, cluster, draws, False if split is None else split)
    request = replace(request, level=checked_level(arguments.get("level", request.level)))
    with execution(n_jobs=arguments.get("n_jobs"), progress=arguments.get("progress")):
        yield training, request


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
    training: Training, se: str | None, cluster: str | None, draws: int | None, split: bool
) -> Request:
    plan = training.plan
    if se is not None and (not isinstance(se, str) or se not in METHODS):
        hint = did_you_mean(str(se), METHODS) or f"choose from {listing(METHODS)}"
        raise QdslError(f"`se` cannot be {se!r}", hint=hint)
    if draws is not None and not (
        isinstance(draws, Integral) and _FEWEST_DRAWS <= int(draws) <= _MOST_DRAWS
    ):
        hint = f"give a whole number, {_FEWEST_DRAWS} to {_MOST_DRAWS:,}; the default is {_DRAWS}"
        raise QdslError(f"`draws` cannot be {draws!r}", hint=hint)
    if not isinstance(split, bool | np.bool_):
        raise QdslError(f"`split` cannot be {split!r}", hint="give True or False")
    column = plan.model.options.cluster
    own = None if column is None else column.name
    if se in (None, "boot", "cluster"):
        cluster = own if cluster is None else cluster
    elif cluster is not None:
        hint = "use " + as_typed('se="boot"') + ", or the method `cluster`"
        raise QdslError(f"`{se}` standard errors have no method for `cluster=`", hint=hint)
    if se == "cluster" and cluster is None:
        raise QdslError(
            "clustered standard errors need the column that names the clusters",
            hint="give it as `cluster`, here or in the model",
        )
    reason = _only_bootstrap(plan, draws)
    if se == "rank" and plan.problem.constrained:
        message = "`rank` has no method for a curve with `df=auto` or `shape`"
        raise QdslError(message, hint="leave `se` out")
    if reason and se not in (None, "boot"):
        hint = "use " + as_typed('se="boot"')
        raise QdslError(f"`{se}` standard errors have no method for {reason}", hint=hint)
    selects = plan.procedure.selects
    if split and not selects:
        raise QdslError(
            f"{as_typed('split=True')} accounts for selection, and this model selects nothing",
            hint="leave `split` out",
        )
    groups = None if cluster is None else _groups(training, cluster)
    # On half of the rows, with many columns, the intervals of the formulas are too short.
    formula = "cluster" if own else "ker" if has_short_groups(plan) else "nid"
    default = "boot" if reason or split or cluster != own else formula
    default = POSTERIOR if draws is None and has_posterior(plan) else default
    request = Request(se or default, int(draws or _DRAWS), cluster, groups, selects, bool(split))
    evenness = evenness_of(weighted_count(plan.problem.sample.weights), plan.problem.n)
    request = replace(request, short_groups=has_short_groups(plan), evenness=evenness)
    return replace(request, by_default=se is None, ignored_cluster=None if cluster else own)


def evenness_of(effective_rows: float, rows: int) -> float:
    return effective_rows / rows if effective_rows < _ENOUGH_FOR_NID else 1.0


def has_posterior(plan: Plan) -> bool:
    """Whether a penalised curve is sure to be in the fit, and the levels share no slope."""
    problem = plan.problem
    return not (problem.penalised[problem.bends].all() or problem.shared.any())


def for_uneven_weights(plan: Plan, request: Request) -> Request:
    """The default for predictions, effects and tests, where `nid` would be too confident."""
    uneven = request.se == "nid" and request.evenness < 0.95 and not plan.problem.sparse
    return replace(request, se="boot") if uneven and request.by_default else request


def for_several_levels(plan: Plan, request: Request, equal: bool) -> Request:
    """The default for a test across levels, where noisy densities would make it reject too often.

    The test of equal slopes keeps `nid`, which is quantreg's and holds its size.
    """
    if not request.by_default or (equal and request.se == "nid") or plan.recipe.layout.large.any():
        return request
    if request.se == POSTERIOR:
        return request
    by_ranks = request.se == "nid" and not plan.problem.constrained
    return replace(request, se="rank" if by_ranks else "boot")


def _only_bootstrap(plan: Plan, draws: int | None) -> str | None:
    reasons = {
        "a censored response": plan.problem.censored,
        "`const()`": plan.problem.shared.any(),
        "`noncrossing=true`": plan.procedure.noncrossing,
        "`draws=`": draws is not None,
    }
    return next((reason for reason, holds in reasons.items() if holds), None)


def _groups(training: Training, cluster: str) -> Ints:
    if not isinstance(cluster, str):
        raise QdslError(
            f"`cluster` must be the name of a column, not a {type(cluster).__name__}",
            hint='put the labels in the data before fitting, and write `cluster="id"`',
        )
    plan, table = training.plan, Table(training.frame)
    labels = training.frame.iloc[:, table.position(cluster)][plan.complete]
    try:
        groups, _ = pd.factorize(labels)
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
    return groups.astype(np.int64)
