"""The scikit-learn estimator."""

from __future__ import annotations

import re
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, Unpack

import numpy as np
import pandas as pd
from scipy.sparse import issparse
from sklearn.base import BaseEstimator, RegressorMixin
from sklearn.utils import Tags, check_array
from sklearn.utils.validation import check_is_fitted

from qdsl.arguments import spelled_out
from qdsl.arrays import Floats
from qdsl.compiler.response_scale import back_transform
from qdsl.design import as_frame
from qdsl.design.evaluation import unwrapped
from qdsl.design.memory import require_room
from qdsl.design.response import ResponseCoding
from qdsl.design.transforms import Scale
from qdsl.errors import QdslError, listing, warn
from qdsl.frontends import api
from qdsl.frontends.updating import checked_model
from qdsl.ir.expressions import Column
from qdsl.ir.model import Model
from qdsl.ir.printing import label
from qdsl.results.fit import Fit
from qdsl.syntax import with_options
from qdsl.syntax.options import OPTIONS, ModelOptions

_NUMBERED = re.compile(r"\bx\d+\b")


class InputError(QdslError, ValueError):
    """Also a ValueError, which is what scikit-learn's tools expect of bad arrays."""


class QuantileModel(RegressorMixin, BaseEstimator):
    """Quantile regression from a formula, for pipelines and searches.

    Every parameter but `formula`, `n_jobs` and `scale` replaces the formula's option of that name,
    and None leaves it. `scale="response"` predicts and scores in the units of `y`, under
    a response such as `log(y)`. The columns of an array are called x1, x2 and so on. After `fit`,
    `fit_` is the `qdsl.Fit`. `lambda_` stays the parameter: the tuned value is `fit_.lambda_`.

    >>> model = qdsl.QuantileModel("y ~ x1 + x2", tau=0.9).fit(data)
    >>> model.predict(data).shape
    (200,)
    """

    @spelled_out
    def __init__(
        self,
        formula: str | Model = "y ~ .",
        *,
        n_jobs: int | None = None,
        scale: Scale | None = None,
        **options: Unpack[ModelOptions],
    ) -> None:
        self.formula, self.n_jobs, self.scale = formula, n_jobs, scale
        for name in options.keys() - OPTIONS.keys():
            raise TypeError(f"QuantileModel() got an unexpected keyword argument {name!r}")
        for name in OPTIONS:
            setattr(self, name, options.get(name))

    def fit(self, X: Any, y: Any = None, sample_weight: Any = None) -> QuantileModel:
        """`y` holds the columns that the response names; without it they are taken from `X`."""
        options = self.get_params(deep=False)
        formula, n_jobs = options.pop("formula"), options.pop("n_jobs")
        del options["scale"]
        model = api.as_model(checked_model(formula), options)
        features, named = _features(X)
        _warn_of_shifted_names(features, model)
        frame = _with_response(features, y, model)
        if sample_weight is not None:
            frame, weights = _with_weights(frame, sample_weight, model.options.weights)
            model = with_options(model, {"weights": weights.name})
        self.fit_ = api.fit(model, frame, n_jobs=n_jobs, progress=False)
        self._check_scale(y is not None)
        _warn_of_sorted_levels(options["tau"], self.fit_.taus)
        self._weights_apart = sample_weight is not None
        self.n_features_in_ = features.shape[1]
        if named:
            self.feature_names_in_ = np.asarray(features.columns, dtype=object)
        elif hasattr(self, "feature_names_in_"):
            del self.feature_names_in_
        return self

    def _check_scale(self, has_y: bool) -> None:
        record = self.fit_._record
        back_transform(record, self.fit_._training, self.scale or "model")
        written = unwrapped(record.recipe.response.value)
        if has_y and self.scale is None and not isinstance(written, Column):
            warn(
                f"`predict` and `score` are on the scale of `{label(written)}`, not that of `y`, "
                "so a search cannot compare this model with one of another response; "
                "`scale='response'` undoes the transform, and `scale='model'` keeps it"
            )

    @property
    def coef_(self) -> Floats:
        """A slope for each column of `X`: (features,) for one level, else (levels, features).

        A column behind several coefficients, as a factor or a curve is, has their Euclidean norm.
        So it is zero just where the column has no effect, which is what `SelectFromModel` reads.
        """
        if not hasattr(self, "fit_"):
            raise AttributeError("`coef_` exists only after `fit`")
        record, count = self.fit_._record, self.n_features_in_
        names = getattr(self, "feature_names_in_", [f"x{j}" for j in range(1, count + 1)])
        place, own = {name: j for j, name in enumerate(names)}, record.coefficients
        sources = record.recipe.predictors.sources()
        slopes, squares, uses = np.zeros((3, len(record.taus), count))
        for term, values in zip(record.recipe.terms_behind(own.columns), own.values.T, strict=True):
            behind = [place[name] for name in sources[term] if name in place and values.any()]
            slopes[:, behind] = values[:, None]
            squares[:, behind] += values[:, None] ** 2
            uses[:, behind] += 1
        return self._by_level(np.where(uses > 1, np.sqrt(squares), slopes).T).T

    @property
    def intercept_(self) -> Floats | float:
        """One for each level; zero for a model without one."""
        if not hasattr(self, "fit_"):
            raise AttributeError("`intercept_` exists only after `fit`")
        first = self.fit_.coef().to_numpy()[:1] * self.fit_._record.recipe.layout.has_intercept
        return self._by_level(first)[0]

    def predict(self, X: Any) -> Floats:
        """Shape (rows,) for one level, else (rows, levels); NaN where an input is missing."""
        frame = self._new_features(X)
        quantiles = self.fit_.predict(frame, scale=self.scale or "model")
        return self._by_level(quantiles.to_numpy(copy=True))

    def _by_level(self, values: Floats) -> Floats:
        # Censoring can cut several levels down to one; the shape follows what was asked for.
        tau = self.fit_._record.model.options.tau
        return values[:, 0] if tau is None or len(tau.points) == 1 else values

    def score(self, X: Any, y: Any = None, sample_weight: Any = None) -> float:
        """Minus the check loss, averaged over the levels, so that higher is better."""
        frame, record = self._new_features(X), self.fit_._record
        frame = _with_response(frame, y, record.model)
        weights = None if self._weights_apart else record.recipe.response.weights
        if sample_weight is not None:
            frame, weights = _with_weights(frame, sample_weight, weights)
        recipe = replace(record.recipe, response=replace(record.recipe.response, weights=weights))
        return -Fit(replace(record, recipe=recipe), self.fit_._training).score(
            frame, scale=self.scale or "model"
        )

    def _new_features(self, X: Any) -> pd.DataFrame:
        """Matched to the training columns by name where both have names, else by position."""
        check_is_fitted(self)
        frame, named = _features(X)
        names = getattr(self, "feature_names_in_", None)
        if named and (names is not None or self._has_our_names(frame)):
            return frame
        if frame.shape[1] != self.n_features_in_:
            raise InputError(
                f"X has {frame.shape[1]} features, but {type(self).__name__} is expecting "
                f"{self.n_features_in_} features as input"
            )
        return _renamed(frame, _numbered(frame) if names is None else names)

    def _has_our_names(self, frame: pd.DataFrame) -> bool:
        """Whether a table names its columns as we did those of the training array."""
        names = set(frame.columns)
        generated = "x0" in names or all(_NUMBERED.fullmatch(str(name)) for name in names)
        if generated and frame.shape[1] == self.n_features_in_:  # as by an earlier step's output
            return names == set(_numbered(frame))
        return set(self.fit_._record.recipe.inputs) <= names

    def __setstate__(self, state: dict[str, Any]) -> None:
        # The pickle of an earlier release lacks the parameters that were added since.
        super().__setstate__(dict.fromkeys(QuantileModel._get_param_names()) | state)

    def __sklearn_is_fitted__(self) -> bool:
        # By default any attribute that ends in an underscore counts, and so would `lambda_`.
        return hasattr(self, "fit_")

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = tags.input_tags.sparse = tags.input_tags.string = True
        tags.target_tags.required = False
        tags.regressor_tags.poor_score = True  # the score is not R squared
        return tags


def _features(X: Any) -> tuple[pd.DataFrame, bool]:
    """`X` as a table, and whether the names are its own."""
    if isinstance(X, pd.DataFrame) and not any(isinstance(name, str) for name in X.columns):
        frame = X
    elif _is_table(X):
        return as_frame(X), True
    else:
        frame = pd.DataFrame(_array(X, "X", ensure_2d=True), copy=True)
    return _renamed(frame, _numbered(frame)), False


def _warn_of_shifted_names(features: pd.DataFrame, model: Model) -> None:
    if list(features.columns) != [f"x{number}" for number in range(features.shape[1])]:
        return
    written = _NUMBERED.findall(str(model))
    if written and "x0" not in written:
        warn(
            "the columns are named `x0`, `x1`, ..., as scikit-learn names those of an array, so "
            f"`{written[0]}` in the formula is one column further than in the array itself, which "
            "is numbered from `x1`; give the columns names of their own"
        )


def _warn_of_sorted_levels(asked: Any, taus: Floats) -> None:
    listed = np.asarray(asked) if isinstance(asked, list | tuple | np.ndarray) else np.empty(0)
    if listed.ndim == 1 and listed.dtype.kind == "f" and (np.diff(listed) <= 0).any():
        warn(
            "the columns of `predict` hold the levels in ascending order, not as `tau` lists them: "
            + ", ".join(f"{tau:g}" for tau in taus)
        )


def _is_table(data: Any) -> bool:
    return (isinstance(data, Mapping) and not issparse(data)) or hasattr(type(data), "columns")


def _numbered(frame: pd.DataFrame) -> list[str]:
    return [f"x{number}" for number in range(1, frame.shape[1] + 1)]


def _renamed(frame: pd.DataFrame, names: Any) -> pd.DataFrame:
    frame = frame.copy(deep=False)
    frame.columns = pd.Index(names)
    return frame


def _array(values: Any, name: str, ensure_2d: bool = False) -> Any:
    if issparse(values):
        require_room(values.shape[0], values.shape[-1])
        values = values.toarray()
    if np.ma.is_masked(values):  # scikit-learn would read the values under the mask
        values = values.astype(float if values.dtype.kind in "fiub" else object).filled(np.nan)
    try:
        return check_array(
            values, dtype=None, ensure_all_finite=False, ensure_2d=ensure_2d, input_name=name
        )
    except (TypeError, ValueError) as error:
        raise InputError(f"cannot read `{name}`: {error}") from None


def _with_response(frame: pd.DataFrame, y: Any, model: Model) -> pd.DataFrame:
    coding = replace(ResponseCoding.of(model), weights=None)
    names = list(dict.fromkeys(column.name for column in coding.columns()))
    absent = [name for name in names if name not in frame.columns]
    if y is None:
        if absent:
            raise InputError(
                f"the response needs {listing(absent)}, which `X` does not have",
                hint="pass it as `y`",
            )
        return frame
    given = _target(y, model.censored)
    _require_length(len(given), "y", frame)
    if not set(given.columns) <= set(names):
        wanted = names if given.shape[1] == len(names) else absent
        if given.shape[1] != len(wanted) or any(
            name in names and name != place for name, place in zip(given, wanted, strict=True)
        ):
            raise InputError(
                f"the {given.shape[1]} column(s) of `y` do not match the response, "
                f"which reads {listing(names)}",
                hint="give `y` one column for each, in that order or under those names",
            )
        given = _renamed(given, wanted)
    given.index = frame.index  # rows are matched by position, as everywhere in scikit-learn
    for name in given.columns.difference(absent):
        if not _same_values(frame[name], given[name]):
            raise InputError(
                f"`X` has a column `{name}`, and `y` holds other values for it",
                hint="if that column is a predictor, call the response something else, "
                'as in "target ~ ."; otherwise drop it from `X`',
            )
    return pd.concat([frame, given[given.columns.intersection(absent)]], axis=1)


def _target(y: Any, censored: bool) -> pd.DataFrame:
    if isinstance(y, pd.Series):
        given = y.to_frame()
    elif _is_table(y):
        given = as_frame(y).copy(deep=False)
    elif isinstance(y, np.ndarray) and y.dtype.names:
        given = as_frame({name: y[name] for name in y.dtype.names})
    else:
        given = pd.DataFrame(_array(y, "y"))
    if censored and [dtype.kind == "b" for dtype in given.dtypes] == [True, False]:
        return given.iloc[:, ::-1]  # scikit-survival puts the event first
    return given


def _same_values(left: pd.Series, right: pd.Series) -> bool:
    if left.ndim != 1 or not np.array_equal(left.isna(), right.isna()):
        return False
    return bool(left.dropna().tolist() == right.dropna().tolist())


def _with_weights(
    frame: pd.DataFrame, sample_weight: Any, own: Column | None
) -> tuple[pd.DataFrame, Column]:
    if own is not None:
        raise InputError(
            f"weights are given twice: as the column `{own.name}` and as `sample_weight`",
            hint="leave one of them out",
        )
    if np.isscalar(sample_weight):
        sample_weight = np.full(len(frame), sample_weight)
    values = _array(sample_weight, "sample_weight")
    if values.ndim != 1:
        raise InputError("`sample_weight` must hold one number for each row")
    _require_length(len(values), "sample_weight", frame)
    name = "sample_weight"
    while name in frame.columns:
        name += "_"
    return pd.concat([frame, pd.DataFrame({name: values}, frame.index)], axis=1), Column(name)


def _require_length(length: int, name: str, frame: pd.DataFrame) -> None:
    if length != len(frame):
        raise InputError(f"`X` has {len(frame):,} rows, but `{name}` has {length:,}")
