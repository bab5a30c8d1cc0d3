"""`study`, and the fitting of many models side by side, which configs share."""

from __future__ import annotations

from collections.abc import Callable, Collection, Mapping, Sequence
from os import PathLike
from typing import Unpack

from qdsl.arguments import spelled_out
from qdsl.compiler.assembly import solve
from qdsl.compiler.record import Record
from qdsl.compiler.resolve import resolve
from qdsl.compiler.sharing import SharedPlans, design_key
from qdsl.compiler.training import Training
from qdsl.errors import QdslError, warn
from qdsl.files.partitions import Partitions
from qdsl.frontends.api import as_model, opened
from qdsl.frontends.batch import placed
from qdsl.frontends.checks import Data, check_columns
from qdsl.frontends.variants import Variant, grouped_models, varied_models
from qdsl.ir.model import Model
from qdsl.presentation.words import about_model
from qdsl.results.fit import Fit
from qdsl.results.sources import sources_of
from qdsl.results.study import Study
from qdsl.runtime.floating_point import shielded
from qdsl.runtime.parallel import execution, parallel_map
from qdsl.syntax.options import ModelOptions

Rows = SharedPlans | Partitions
Work = Sequence[tuple[Variant, Rows]]


@shielded
@spelled_out
def study(
    formula: str | Model | Fit,
    data: object,
    vary: Mapping[str, Collection[object]] | None = None,
    by: str | Sequence[str] | None = None,
    *,
    n_jobs: int | None = None,
    progress: bool | None = None,
    **options: Unpack[ModelOptions],
) -> Study:
    """Fit one model for each combination of `vary`, each outcome of `each()` and each group.

    `vary` gives a list of values for any option, or for `formula`, and `by` names the column of
    the groups. A model that cannot be fitted is left out, with a warning, and its reason is in
    `failures`. The other arguments are as for `fit`.

    >>> found = qdsl.study("y ~ x1", data, vary={"tau": [0.25, 0.75]})
    >>> list(found)
    ['tau=0.25', 'tau=0.75']
    >>> found.tidy()[["model", "term", "estimate", "p_value"]].shape
    (4, 4)
    """
    model = as_model(formula.model if isinstance(formula, Fit) else formula, options)
    variants = varied_models(model, vary)
    with execution(n_jobs=n_jobs, progress=progress):
        table = opened(data)
        variants = grouped_models(variants, by, table)
        check_variants(variants, table)
        rows, outcomes = shared_rows(table), dict[int, Fit | QdslError]()
        fit_side_by_side([(each, rows) for each in variants], outcomes.__setitem__)
    named = {each.name: (each, outcomes[place]) for place, each in enumerate(variants)}
    if len(named) < len(variants):
        raise QdslError("two of the models have one name", hint="list each value of `vary` once")
    result = gathered(named)
    if isinstance(data, str | PathLike):
        result._sources = sources_of(data, table)
    if not result and isinstance(first := outcomes[0], QdslError):
        raise placed(first, first.span, "no model of the study could be fitted: ")
    for name, (_, outcome) in named.items():
        is_fit = isinstance(outcome, Fit)
        for message in result[name]._record.warnings if is_fit else [result.failures[name]]:
            warn(about_model(name, message if is_fit else f"not fitted: {message}"))
    return result


def gathered(outcomes: Mapping[str, tuple[Variant, Fit | QdslError]]) -> Study:
    return Study(
        {name: fit for name, (_, fit) in outcomes.items() if isinstance(fit, Fit)},
        {name: why.message for name, (_, why) in outcomes.items() if not isinstance(why, Fit)},
        {name: (each.varied, each.group) for name, (each, _) in outcomes.items()},
    )


def shared_rows(table: Data) -> Rows:
    return table if isinstance(table, Partitions) else SharedPlans(table.copy(deep=False))


def check_variants(variants: Sequence[Variant], table: Data) -> None:
    """Refuse a column that the data lack before any model is fitted."""
    models = {
        each.model if isinstance(table, Partitions) else design_key(each.model): each.model
        for each in variants
        if not each.refusal
    }
    for model in models.values():
        check_columns(model, table)


def fit_side_by_side(work: Work, receive: Callable[[int, Fit | QdslError], None]) -> None:
    """`receive` gets each model's place and its fit or its failure, as soon as it has ended.

    The warnings of a fit are left in its record, for the caller to give under the model's name.
    """
    places = [place for place, (_, rows) in enumerate(work) if not isinstance(rows, Partitions)]

    def keep(place: int, outcome: Record | QdslError) -> None:
        is_error = isinstance(outcome, QdslError)
        receive(place, outcome if is_error else with_rows(outcome, work[place][1]))  # type: ignore[arg-type]

    parallel_map(
        _solve,
        [work[p] for p in places],
        range(len(places)),
        "models",
        lambda i, r: keep(places[i], r),
    )
    # One at a time, since each spreads its own partitions.
    for place in sorted(set(range(len(work))) - set(places)):
        keep(place, _solve(work, place))


def with_rows(record: Record, rows: Rows) -> Fit:
    if isinstance(rows, Partitions):
        return Fit(record)
    return Fit(record, Training(rows.frame, rows.plan(record.model)))


def _solve(work: Work, place: int) -> Record | QdslError:
    """Writes nothing, since a worker may not see the user's folders."""
    variant, rows = work[place]
    try:
        if not isinstance(rows, Partitions):
            return variant.refusal or solve(rows.plan(variant.model))
        from qdsl.partitioned.fitting import fit_partitions
        from qdsl.partitioned.scope import scope_of

        return fit_partitions(scope_of(variant.model, resolve(variant.model), rows))
    except Exception as error:  # whatever stops one model must not lose the others
        return error if isinstance(error, QdslError) else placed(error, None)
