"""The Python functions that take a formula and data."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Unpack, overload

import pandas as pd

from qdsl.arguments import spelled_out
from qdsl.compiler.assembly import solve
from qdsl.compiler.cvxpy_export import as_cvxpy, require_one_program
from qdsl.compiler.explanation import Explanation, explain_plan
from qdsl.compiler.needed_features import frame_for
from qdsl.compiler.plan import design_for, make_plan
from qdsl.compiler.resolve import resolve
from qdsl.compiler.training import Training, require
from qdsl.design import as_frame
from qdsl.design.frames import suggesting_backticks
from qdsl.design.large_factors import expanded
from qdsl.errors import QdslError, warn
from qdsl.files.partitions import Partitions, as_partitions
from qdsl.frontends.updating import changed, checked_model
from qdsl.ir.model import Model
from qdsl.results.fit import Fit
from qdsl.runtime.floating_point import shielded
from qdsl.runtime.parallel import execution
from qdsl.syntax import parse, with_options
from qdsl.syntax.options import ModelOptions

if TYPE_CHECKING:
    import cvxpy


def as_model(formula: str | Model, options: Mapping[str, object]) -> Model:
    """Keywords replace the options of a model. Beside its text, a repeat is taken for a slip."""
    if not isinstance(formula, Model):
        return with_options(parse(formula), options)
    given = {name: value for name, value in options.items() if value is not None}
    return changed(checked_model(formula), None, given) if given else checked_model(formula)


@spelled_out
def fit(
    formula: str | Model,
    data: object,
    *,
    n_jobs: int | None = None,
    progress: bool | None = None,
    **options: Unpack[ModelOptions],
) -> Fit:
    """Fit a quantile regression.

    `data` is a pandas, polars or pyarrow table, a dict of arrays, or a path. A Dask DataFrame, a
    folder or a pattern is read in partitions. Any option of the formula can be a keyword instead,
    with `lambda_` for `lambda`. `n_jobs` limits the threads, and `progress` forces the progress
    bar on or off.

    >>> import qdsl
    >>> data = qdsl.datasets.jiang2014().data
    >>> fit = qdsl.fit("y ~ x1 + x2", data, tau=[0.25, 0.5, 0.75])
    >>> fit.formula
    'y ~ x1 + x2 | tau=c(0.25, 0.5, 0.75)'
    """
    with suggesting_backticks(data):
        model = as_model(formula, options)
    with execution(n_jobs=n_jobs, progress=progress):
        return fit_model(model, data)


def opened(data: object) -> pd.DataFrame | Partitions:
    """A table in memory, unless the data are to be read in partitions."""
    partitions = as_partitions(data)
    return as_frame(data) if partitions is None else partitions


@shielded
def fit_model(model: Model, data: object, prefix: str = "") -> Fit:
    """`prefix` starts each warning."""
    procedure, training = resolve(model), None
    if (partitions := as_partitions(data)) is not None:
        from qdsl.partitioned.fitting import fit_partitions
        from qdsl.partitioned.scope import scope_of

        record = fit_partitions(scope_of(model, procedure, partitions))
    else:
        frame = frame_for(model, procedure, data)
        training = Training(frame.copy(deep=False), make_plan(model, procedure, frame))
        record = solve(training.plan)
    for message in record.warnings:
        warn(prefix + message)
    return Fit(record, training)


@overload
def update(
    model: str | Model, formula: str | None = None, **options: Unpack[ModelOptions]
) -> Model: ...
@overload
def update(
    model: Fit,
    formula: str | None = None,
    *,
    data: object = None,
    n_jobs: int | None = None,
    progress: bool | None = None,
    **options: Unpack[ModelOptions],
) -> Fit: ...
@shielded
@spelled_out
def update(
    model: str | Model | Fit,
    formula: str | None = None,
    *,
    data: object = None,
    n_jobs: int | None = None,
    progress: bool | None = None,
    **options: Unpack[ModelOptions],
) -> Model | Fit:
    """A changed model, from a formula or a model; from a fit, a new fit to its rows or to `data`.

    In `formula`, `.` stands for the same side of the old one. An option replaces the old one and
    None removes it. An inherited option that no longer applies, such as `grid` once there is no
    interval, goes too.

    >>> print(qdsl.update("y ~ x1 | tau in [0.3, 0.7], grid=0.1", ". ~ . + x2", tau=0.9))
    y ~ x1 + x2 | tau=0.9
    >>> qdsl.update(fit, ". ~ . - x2", tau=None).coef().shape
    (2, 1)
    """
    if not isinstance(model, Fit):
        if not (data is None and n_jobs is None and progress is None):
            hint = "write `qdsl.fit(qdsl.update(model, ...), data)`"
            raise QdslError("`data`, `n_jobs` and `progress` are for updating a fit", hint=hint)
        return changed(checked_model(model), formula, options)
    if data is None:
        data = require(model._training, "`update` without `data`").frame
    with execution(n_jobs=n_jobs, progress=progress):
        return fit_model(changed(model.model, formula, options), data)


@shielded
@spelled_out
def explain(formula: str | Model, data: object, **options: Unpack[ModelOptions]) -> Explanation:
    """What `fit` would do: the columns, the objective, the stages, and the solver and why.

    >>> plan = qdsl.explain("y ~ global(.)", data, tau="[0.3, 0.7]")
    >>> "alasso" in str(plan)
    True
    """
    model = as_model(formula, options)
    if (partitions := as_partitions(data)) is not None:
        from qdsl.partitioned.explaining import explain_partitions
        from qdsl.partitioned.scope import scope_of

        return explain_partitions(scope_of(model, resolve(model), partitions))
    return explain_plan(make_plan(model, resolve(model), as_frame(data)))


@shielded
@spelled_out
def to_cvxpy(formula: str | Model, data: object, **options: Unpack[ModelOptions]) -> cvxpy.Problem:
    """A convex model at a fixed lambda as a cvxpy problem, whose objective sums over the levels.

    Its variable, `problem.var_dict["coef"]`, has the shape and the units of `fit.coef()`.

    >>> qdsl.to_cvxpy("y ~ x1 + x2", data, tau=[0.25, 0.75]).var_dict["coef"].shape
    (3, 2)
    """
    model = as_model(formula, options)
    procedure = resolve(model)
    require_one_program(model, procedure)
    frame = as_frame(data)
    plan = make_plan(model, procedure, frame)
    for message in plan.warnings:
        warn(message)
    return as_cvxpy(plan, expanded(design_for(model, procedure, frame).X))
