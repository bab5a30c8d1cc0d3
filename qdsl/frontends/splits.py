"""`stability` and `compare`: models judged on random splits of the data."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from numbers import Integral, Real
from typing import Unpack

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from qdsl.arguments import spelled_out
from qdsl.compiler.plan import Plan, make_plan
from qdsl.compiler.resolve import resolve
from qdsl.compiler.response_scale import plan_back_transform
from qdsl.compiler.training import require
from qdsl.design import as_frame
from qdsl.design.subsets import without_subset
from qdsl.design.transforms import BackTransform, Scale
from qdsl.errors import QdslError, listing, warn
from qdsl.frontends.api import as_model
from qdsl.inference.repeated_splits import (
    Scheme,
    Stability,
    read_comparison,
    read_stability,
    run_trials,
)
from qdsl.ir.model import Model
from qdsl.presentation.words import about_model
from qdsl.results.fit import Fit
from qdsl.results.study import Study
from qdsl.runtime.counts import takes_whole_floats
from qdsl.runtime.parallel import execution
from qdsl.syntax.options import ModelOptions

Described = str | Model | Fit


@takes_whole_floats
@spelled_out
def stability(
    formula: Described,
    data: object,
    splits: int = 100,
    *,
    train: float = 0.5,
    n_jobs: int | None = None,
    progress: bool | None = None,
    **options: Unpack[ModelOptions],
) -> Stability:
    """Selection frequencies and held-out loss over random splits of the rows.

    Each split screens, selects and tunes on `train` (a share of the rows, or their number) and is
    scored on the rest. The other arguments are as for `fit`.

    >>> found = qdsl.stability("y ~ x1 + x2", data, splits=4, penalty="lasso", lambda_=0.001)
    >>> found.frequency.to_dict()
    {'x1': 1.0, 'x2': 1.0}
    """
    model = _model_of(formula, options)
    procedure = resolve(model)
    with execution(n_jobs=n_jobs, progress=progress):
        plan = make_plan(model, procedure, as_frame(data))
        scheme = _scheme({str(model): plan}, splits, train, procedure.seed)
        trials = run_trials(scheme)
    for message in (*plan.warnings, *trials.notes):
        warn(message)
    return read_stability(scheme, trials)


@takes_whole_floats
def compare(
    *models: Described | Mapping[str, Described],
    data: object = None,
    splits: int = 20,
    train: float = 0.8,
    seed: int = 0,
    scale: Scale = "model",
    tau: ArrayLike | None = None,
    n_jobs: int | None = None,
    progress: bool | None = None,
) -> pd.DataFrame:
    """The held-out loss of several models on the same splits, rows and levels.

    Give formulas or fits, or one dict of them by name. Without `data`, the fits' own rows serve.
    Each row of the result has the mean `loss`, its paired `difference` from the lowest, their
    standard errors, and the mean number of terms in use, `size`. `scale="response"` undoes
    transforms, so that a model of `log(y)` can be compared with one of `y`.
    `tau` picks the levels of both the loss and the size. The models of a study
    are compared within each of its groups and outcomes.

    >>> models = {"line": "y ~ x2", "constant": "y ~ 1"}
    >>> qdsl.compare(models, data=data, splits=4)["size"].tolist()
    [1.0, 0.0]
    """
    if isinstance(seed, bool) or not isinstance(seed, Integral) or seed < 0:
        raise QdslError(f"`seed` cannot be {seed!r}", hint="give a whole number, 0 or more")
    named = _named(models)
    groups = models[0]._groups() if isinstance(models[0], Study) and not models[1:] else [named]
    if all(len(group) < 2 for group in groups):
        message = "no group or outcome of the study has two models, and others cannot be compared"
        raise QdslError(message, hint="give the study a `vary`")
    tables, failures = [], []
    frame = None if data is None else as_frame(data)
    with execution(n_jobs=n_jobs, progress=progress):
        for group in groups:
            try:
                tables.append(_compared(dict(group), frame, splits, train, seed, scale, tau))
            except QdslError as error:  # a group costs only itself
                failures.append((list(group), error))
    if not tables:
        raise failures[0][1]
    for names, failure in failures:
        warn(f"{listing(names)} could not be compared: {failure.message}")
    return pd.concat(tables)


def _compared(
    named: dict[str, object],
    data: object,
    splits: int,
    train: float,
    seed: int,
    scale: Scale,
    tau: ArrayLike | None,
) -> pd.DataFrame:
    plans, warnings = _on_common_rows(named, _frames(named, data))
    backs = [plan_back_transform(plan, scale) for plan in plans.values()]
    _require_one_outcome(plans, backs)
    _require_one_clustering(plans)
    scheme = replace(_scheme(plans, splits, train, seed), backs=backs, tau=tau)
    trials = run_trials(scheme)
    for message in (*warnings, *trials.notes):
        warn(message)
    return read_comparison(scheme, trials)


def _model_of(given: object, options: Mapping[str, object]) -> Model:
    if not isinstance(given, Described):
        raise QdslError(
            f"a model must be a formula or a fit, not a {type(given).__name__}",
            hint="give the models one by one or in one dict, and the table as `data=`",
        )
    return as_model(given._record.model if isinstance(given, Fit) else given, options)


def _named(models: tuple[object, ...]) -> dict[str, object]:
    named: dict[str, object] = {}
    if len(models) == 1 and isinstance(models[0], Mapping):
        named = {str(name): model for name, model in models[0].items()}
    else:
        for number, model in enumerate(models, start=1):
            name = str(_model_of(model, {}))
            named[f"{name} ({number})" if name in named else name] = model
    if len(named) < 2:
        raise QdslError(
            "`compare` needs two or more models", hint="`stability` gives the loss of one"
        )
    return named


def _frames(named: dict[str, object], data: object) -> list[pd.DataFrame]:
    """The table of each model. They have the same rows."""
    if data is not None:
        return [as_frame(data)] * len(named)
    own = {
        name: require(model._training, "`compare` without `data`").frame
        for name, model in named.items()
        if isinstance(model, Fit)
    }
    if not own:
        raise QdslError("formulas need data to be compared on", hint="give the table as `data=`")
    first = next(iter(own.values()))
    if not all(frame.index.equals(first.index) for frame in own.values()):
        raise QdslError(
            "the fits come from different rows, so their losses cannot be compared",
            hint="give one table for all of them as `data=`",
        )
    return [own.get(name, first) for name in named]


def _on_common_rows(
    named: dict[str, object], frames: list[pd.DataFrame]
) -> tuple[dict[str, Plan], list[str]]:
    models = [_model_of(model, {}) for model in named.values()]
    plans = [make_plan(m, resolve(m), frame) for m, frame in zip(models, frames, strict=True)]
    warnings = [
        about_model(name, message)
        for name, plan in zip(named, plans, strict=True)
        for message in plan.warnings
    ]
    common = np.all([plan.complete for plan in plans], axis=0)
    if not common.any():
        raise QdslError(
            "no row is complete for every model",
            hint="leave out the columns that are mostly missing, or fill them in",
        )
    if any((plan.complete != common).any() for plan in plans):
        warnings.append(f"the models are compared on the {common.sum():,} rows complete for all")
        plans = [
            make_plan(without_subset(plan.model), resolve(plan.model), frame[common])
            for plan, frame in zip(plans, frames, strict=True)
        ]
    return dict(zip(named, plans, strict=True)), warnings


def _require_one_outcome(plans: dict[str, Plan], backs: list[BackTransform | None]) -> None:
    (first_name, first), *others = plans.items()
    own, *ys = (
        b(p.outcome.y) if b else p.outcome.y for p, b in zip(plans.values(), backs, strict=True)
    )
    for (name, plan), y in zip(others, ys, strict=True):
        parts = {
            "responses": np.allclose(own, y, 0, 1e-9 * np.ptp(own)),
            "censoring": np.array_equal(_events(first), _events(plan))
            and first.mirror == plan.mirror
            and np.array_equal(first.outcome.entry, plan.outcome.entry)  # type: ignore[arg-type]
            and np.array_equal(first.outcome.competing, plan.outcome.competing),  # type: ignore[arg-type]
            "weights": np.allclose(
                first.problem.sample.weights, plan.problem.sample.weights, atol=0
            ),
        }
        for part in (part for part, same in parts.items() if not same):
            raise QdslError(
                f"`{first_name}` and `{name}` have different {part}, "
                "so their losses cannot be compared",
                hint="give every model the same response and the same weights; "
                '`scale="response"` undoes a transform such as `log(y)`',
            )


def _require_one_clustering(plans: dict[str, Plan]) -> None:
    named = {name: column.name for name, p in plans.items() if (column := p.model.options.cluster)}
    if len(set(named.values())) > 1:
        raise QdslError(
            f"the models name different clusters, {listing(list(dict.fromkeys(named.values())))}, "
            "and one split cannot keep both whole",
            hint="give every model the same `cluster`",
        )


def _events(plan: Plan) -> np.ndarray:
    return np.ones_like(plan.outcome.y) if plan.outcome.event is None else plan.outcome.event


def _scheme(plans: dict[str, Plan], splits: int, train: float, seed: int) -> Scheme:
    if not isinstance(splits, Integral) or not 2 <= splits <= 1_000_000:
        hint = "give a whole number, 2 to 1,000,000"
        raise QdslError(f"`splits` cannot be {splits!r}", hint=hint)
    n, n_train = next(iter(plans.values())).problem.n, 0
    if isinstance(train, Real) and 0 < train < 1:
        n_train = round(train * n)
    elif isinstance(train, Real) and float(train).is_integer():
        n_train = int(train)
    if not 2 <= n_train < n:
        raise QdslError(
            f"`train` cannot be {train!r} with {n:,} rows",
            hint="give a share or a number of rows that leaves some to fit and some to hold out",
        )
    return Scheme(plans, int(splits), n_train, int(seed))
