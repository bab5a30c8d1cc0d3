"""The fitted model as users hold it. The packages below this one do the work."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from os import PathLike
from typing import TYPE_CHECKING, Any, Unpack, overload

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from qdsl.arguments import ErrorMethod, IntervalArguments, PlotKind, TestArguments, spelled_out
from qdsl.arrays import Floats
from qdsl.compiler import reading
from qdsl.compiler.assembly import with_whole_path
from qdsl.compiler.carried import kept_names, opened
from qdsl.compiler.curve_reading import spline_curve
from qdsl.compiler.left_out import is_left_out
from qdsl.compiler.predicting import Predictor, Quantiles, Unseen, held_out_loss
from qdsl.compiler.record import Record
from qdsl.compiler.training import Training, require
from qdsl.design import as_frame
from qdsl.design.transforms import Scale
from qdsl.errors import warn
from qdsl.files.partitions import as_partitions
from qdsl.ir.model import Model
from qdsl.runtime.floating_point import shielded

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from qdsl.inference.distribution import Distribution
    from qdsl.inference.f_test import FTest
    from qdsl.presentation.summary import Summary
    from qdsl.results.validation import Validation

_COUNTS = ("size", "iterations")
_SIMULATED_SHARE = 0.9  # of the distribution that the levels should span for `simulate`


@shielded
class Fit:
    """A fitted quantile regression, as `qdsl.fit` and `qdsl.load` return it."""

    def __init__(self, record: Record, training: Training | None = None) -> None:
        self._record, self._training = record, training

    def _whole(self) -> Record:
        """The record, with every point of its path."""
        if self._training is not None:
            self._record = with_whole_path(self._record, self._training.plan)
        return self._record

    @property
    def formula(self) -> str:
        """The model, with any options that were given as keywords."""
        return str(self._record.model)

    @property
    def model(self) -> Model:
        """The model as a value, for `qdsl.update` and for any function that takes a formula."""
        return self._record.model

    @property
    def taus(self) -> Floats:
        """The fitted levels."""
        return self._record.taus.copy()

    @property
    def n_obs(self) -> int:
        """The number of rows used."""
        return self._record.n_obs

    @property
    def gap(self) -> float:
        """The largest relative duality gap of the programs behind the fit; NaN under `l0`."""
        return self._record.gap

    @property
    def selected(self) -> list[str]:
        """The penalised terms that are nonzero at some level."""
        return self._record.selected_terms(self._record.coefficients)

    @property
    def inputs(self) -> list[str]:
        """The columns that prediction needs: those of the selected and the unpenalised terms."""
        return list(Predictor.of(self._record).recipe.inputs)

    @property
    def lambda_(self) -> float | pd.Series | None:
        """The chosen lambda: one per level under `local()`, None if the model has none."""
        record, path = self._record, self._record.path
        if path is None:
            return None
        chosen = path.table["lambda"][list(path.chosen)]
        if np.isnan(chosen).all():
            return None
        if record.local:
            return pd.Series(chosen, reading.tau_index(path.taus), name="lambda")
        return float(chosen[0])

    @property
    def path(self) -> pd.DataFrame:
        """The candidates, with their `lambda`, `size`, `loss` and `criterion`."""
        path = self._whole().path
        if path is None:
            return pd.DataFrame(columns=["lambda", "size", "loss", "criterion"], dtype=float)
        kinds = {**dict.fromkeys(_COUNTS, int), "converged": bool}
        if np.isnan(path.table["size"]).any():  # points that identify no level
            del kinds["size"]
        return pd.DataFrame(
            {name: values.astype(kinds.get(name, float)) for name, values in path.table.items()}
        )

    @overload
    def coef(self, tau: float, lambda_: ArrayLike | None = None) -> pd.Series: ...
    @overload
    def coef(
        self, tau: ArrayLike | None = None, lambda_: ArrayLike | None = None
    ) -> pd.DataFrame: ...
    def coef(
        self, tau: ArrayLike | None = None, lambda_: ArrayLike | None = None
    ) -> pd.DataFrame | pd.Series:
        """One row per design column and one column per level; a Series for a single `tau`.

        `lambda_` picks another point of the path.

        >>> fit.coef().shape
        (3, 3)
        """
        record, names = self._record, self._record.recipe.layout.names
        taus, places = reading.find_levels(record, tau, or_nan=True)
        if lambda_ is None:
            values = np.zeros((len(taus), len(names)))
            values[:, record.coefficients.columns] = record.coefficients.values[places]
        else:
            values = reading.coefficients_on_path(self._whole(), taus, lambda_)
        values[is_left_out(record, taus)] = np.nan
        index = pd.Index(names, name="term")
        if tau is not None and np.ndim(tau) == 0:
            return pd.Series(values[0], index, name=float(taus[0]))
        return pd.DataFrame(values.T, index, reading.tau_index(taus))

    def predict(
        self,
        data: object,
        tau: ArrayLike | None = None,
        rearrange: bool = False,
        *,
        lambda_: ArrayLike | None = None,
        keep: str | Iterable[str] | None = None,
        unseen: Unseen = "error",
        scale: Scale = "model",
    ) -> pd.DataFrame:
        """One row per row of `data` and one column per level; NaN where an input is missing.

        A Dask DataFrame, a folder or a pattern gives a lazy Dask DataFrame.

        rearrange: sort each row's quantiles, so that they do not cross.
        lambda_: another point of the path.
        keep: columns of `data`, such as an id, to carry along.
        unseen: "nan" gives NaN and a warning for a new level of a factor, in place of the error.
        scale: "response" undoes a transform such as `log(y)`.

        >>> fit.predict(data.head(), tau=[0.25, 0.75]).shape
        (5, 2)
        """
        record, kept = self._record if lambda_ is None else self._whole(), kept_names(keep)
        asked = Quantiles.of(record, self._training, tau, rearrange, lambda_, kept, unseen, scale)
        table = opened(data, kept, asked.predictor.recipe.inputs)
        if (partitions := as_partitions(table)) is not None:
            from qdsl.partitioned.applying import predictions

            lazy = predictions(asked, partitions)
            return lazy if partitions is data else lazy.as_dask()
        return asked(as_frame(table, [*asked.predictor.recipe.inputs, *kept]))

    def score(self, data: object, tau: ArrayLike | None = None, *, scale: Scale = "model") -> float:
        """The check loss on `data`, averaged over the levels, or over `tau`. Lower is better.

        For `Surv` it is on the scale of the coefficients, and is weighted for censoring.
        `scale="response"` puts it in the units of the response's own column.

        >>> loss = fit.score(data)
        """
        record = self._record if tau is None else reading.at_levels(self._record, tau)
        if (partitions := as_partitions(data)) is not None:
            from qdsl.partitioned.applying import score

            return score(record, self._training, partitions, scale)
        return float(held_out_loss(record, self._training, as_frame(data), scale).mean())

    def distribution(
        self, data: object, *, unseen: Unseen = "error", scale: Scale = "model"
    ) -> Distribution:
        """Each row's fitted distribution, with `cdf`, `sf`, `quantile` and `mean`.

        Beyond the fitted levels a tail is assumed. Other arguments as for `predict`.

        >>> wide = qdsl.fit("y ~ x1 | tau in [0.05, 0.95]", data)
        >>> wide.distribution(data).cdf([1, 2]).shape
        (200, 2)
        """
        from qdsl.inference.distribution import Distribution, quantile_curves

        frame = as_frame(data, self.inputs)
        curves = quantile_curves(self._record, self._training, frame, scale, unseen=unseen)
        return Distribution(curves, frame.index)

    def validate(
        self,
        data: object,
        times: ArrayLike | None = None,
        *,
        keep: str | Iterable[str] | None = None,
        unseen: Unseen = "error",
    ) -> Validation:
        """Loss and coverage on new rows; for `Surv`, concordance and the Brier score at `times`.

        Other arguments as for `predict`. `qdsl.validate` needs no new rows.

        >>> found = qdsl.fit("y ~ x1 + x2", data[:150]).validate(data[150:])
        >>> found.predictions.shape
        (50, 1)
        """
        from qdsl.results.validation import on_new_rows

        return on_new_rows(self._record, self._training, data, times, kept_names(keep), unseen)

    @spelled_out
    def smooth(
        self,
        name: str,
        at: ArrayLike | None = None,
        se: ErrorMethod | bool | None = None,
        **inference: Unpack[IntervalArguments],
    ) -> pd.DataFrame:
        """The curve of `s(name)` at each level, over its training range or `at` given values.

        With `se=True`, or any argument of `tidy`, a long table with pointwise bands.

        >>> qdsl.fit("y ~ s(x1)", data).smooth("x1", at=[0.2, 0.8]).shape
        (2, 1)
        """
        if not (se or inference):
            return spline_curve(self._record, name, at)
        from qdsl.inference.curve_bands import curve_table

        method = None if se is True else se or None
        return curve_table(self._record, self._training, name, at, method, **inference)

    def simulate(self, data: object, n: int = 1, seed: int | None = None) -> pd.DataFrame:
        """`n` draws, in columns, from the fitted distribution of each row of `data`.

        >>> qdsl.fit("y ~ x1 | tau in [0.05, 0.95]", data).simulate(data, n=3).shape
        (200, 3)
        """
        from qdsl.inference.distribution import draws, quantile_curves

        record, frame = self._record, as_frame(data)
        if seed is None:
            seed = record.model.options.seed or 0
        values = draws(quantile_curves(record, self._training, frame, tails=False), n, seed)
        lowest, highest = record.taus[[0, -1]]
        if highest - lowest < _SIMULATED_SHARE - 1e-9:
            warn(
                f"the fit covers tau from {lowest:g} to {highest:g}; "
                "draws beyond that are set to the nearest fitted quantile"
            )
        return pd.DataFrame(values, frame.index, pd.RangeIndex(n, name="draw"))

    def evidence(self) -> pd.DataFrame:
        """The candidate terms, strongest first, each tested given the other selected ones.

        `p_adjusted` allows for the number of candidates, but not for the choice of those others.

        >>> strongest = qdsl.fit("y ~ global(.) | select=forward", data).evidence().head()
        """
        from qdsl.inference.evidence import evidence_table

        return evidence_table(self._record, self._training)

    def fitted(self) -> pd.DataFrame:
        """`predict` for the rows used, with their index.

        >>> fit.fitted().shape
        (200, 3)
        """
        from qdsl.inference.measures import fitted_values

        return fitted_values(self._record, require(self._training, "`fitted`"))

    def residuals(self) -> pd.DataFrame:
        """The responses less the fitted quantiles; for `Surv`, on the scale of the coefficients.

        >>> fit.residuals().shape
        (200, 3)
        """
        from qdsl.inference.measures import residual_values

        return residual_values(self._record, require(self._training, "`residuals`"))

    def glance(self) -> pd.DataFrame:
        """Measures of fit by level: `n_obs`, `df`, `loss`, `r1`, `aic`, `bic` and `unique`.

        For `Surv`, `events_above` counts the events that lie above the fit.

        >>> fit.glance()["n_obs"].tolist()
        [200, 200, 200]
        """
        from qdsl.inference.measures import fit_measures

        measures = fit_measures(self._record, require(self._training, "`glance`"))
        if self._record.n_events is not None:
            warn("a censored fit has no `aic` or `bic`; use `qdsl.anova` or `qdsl.compare`")
        return measures

    @spelled_out
    def tidy(
        self,
        se: ErrorMethod | None = None,
        *,
        exponentiate: bool = False,
        **inference: Unpack[IntervalArguments],
    ) -> pd.DataFrame:
        """Estimates with standard errors, intervals and p-values, one row per level and column.

        The default `se` is `nid` where that keeps its size, and otherwise `score` or `boot`;
        `attrs["method"]` says which. `exponentiate` gives ratios, for `Surv` or a logged response.
        After selection the table describes an unpenalised refit.

        >>> fit.tidy("ker", level=0.9)[["term", "conf_low", "conf_high"]].shape
        (9, 3)
        """
        from qdsl.inference import infer
        from qdsl.inference.ratios import exponentiated, log_base

        base = log_base(self._record, exponentiate)
        result = infer(self._record, self._training, se, **inference)
        for warning in result.warnings:
            warn(warning)
        return exponentiated(result.table, base)

    @spelled_out
    def debiased(
        self,
        terms: str | Iterable[str],
        se: ErrorMethod | None = None,
        *,
        exponentiate: bool = False,
        **inference: Unpack[IntervalArguments],
    ) -> pd.DataFrame:
        """The columns of `tidy` for these terms, selected or not, valid after the selection.

        `p_global` tests a term over all levels. `"all"` takes every candidate, by one step from a
        single fit, and adds `p_adjusted`, which allows for their number.

        >>> sparse = qdsl.fit("y ~ x1 + global(.)", data)
        >>> sparse.debiased("x1")["inference"].unique().tolist()
        ['debiased']
        """
        from qdsl.inference.debiasing.table import debiased_table
        from qdsl.inference.ratios import exponentiated, log_base

        base = log_base(self._record, exponentiate)
        table = debiased_table(self._record, self._training, terms, se, **inference)
        return exponentiated(table, base)

    @spelled_out
    def contrast(
        self,
        weights: Mapping[str, float] | pd.Series,
        tau: ArrayLike | Mapping[float, float] | None = None,
        se: ErrorMethod | None = None,
        *,
        exponentiate: bool = False,
        **inference: Unpack[IntervalArguments],
    ) -> pd.DataFrame:
        """The columns of `tidy` for a weighted sum of coefficients, by default at each level.

        `tau` may be a level, `"mean"`, or weights for the levels.

        >>> fit.contrast({"x1": 1, "x2": -1}, tau={0.75: 1, 0.25: -1})["term"].tolist()
        ['x1 - x2']
        """
        from qdsl.inference.contrasts import contrast_table
        from qdsl.inference.ratios import exponentiated, log_base

        base = log_base(self._record, exponentiate)
        table = contrast_table(self._record, self._training, weights, tau, se, **inference)
        return exponentiated(table, base)

    @spelled_out
    def vcov(
        self,
        tau: ArrayLike | None = None,
        se: ErrorMethod | None = None,
        **inference: Unpack[TestArguments],
    ) -> pd.DataFrame:
        """The covariance of the coefficients, by term, or by level and term across several.

        >>> fit.vcov(tau=0.5).shape
        (3, 3)
        """
        from qdsl.inference.intervals import covariance_table

        return covariance_table(self._record, self._training, tau, se, **inference)

    @spelled_out
    def test(
        self,
        terms: str | Iterable[str],
        tau: ArrayLike | None = None,
        se: ErrorMethod | None = None,
        **inference: Unpack[TestArguments],
    ) -> FTest:
        """Test that `terms` are zero at `tau`, or at all levels. Other arguments as for `tidy`.

        >>> fit.test(["x1", "x2"], tau=0.5).df_num
        2
        """
        from qdsl.inference.hypotheses import compare_with_zero

        return compare_with_zero(self._record, self._training, terms, tau, se, **inference)

    @spelled_out
    def test_constant(
        self,
        terms: str | Iterable[str] | None = None,
        se: ErrorMethod | None = None,
        **inference: Unpack[TestArguments],
    ) -> FTest:
        """Test that the slopes of `terms` (by default all) are the same at every level.

        On an interval it uses up to five spread levels. Other arguments as for `tidy`.

        >>> p_value = fit.test_constant("x1").p_value
        """
        from qdsl.inference.hypotheses import compare_slopes

        return compare_slopes(self._record, self._training, terms, se, **inference)

    @spelled_out
    def predictions(
        self,
        data: object = None,
        tau: ArrayLike | None = None,
        se: ErrorMethod | None = None,
        *,
        scale: Scale = "model",
        **inference: Unpack[IntervalArguments],
    ) -> pd.DataFrame:
        """The quantiles of each row of `data`, with intervals, as a long table.

        >>> len(fit.predictions(data.head(2), level=0.9))
        6
        """
        from qdsl.inference.predictions import quantile_intervals

        frame = None if data is None else as_frame(data)
        return quantile_intervals(self._record, self._training, frame, tau, se, scale, **inference)

    @spelled_out
    def effects(
        self,
        term: str,
        by: str | None = None,
        data: object = None,
        se: ErrorMethod | None = None,
        *,
        scale: Scale = "model",
        **inference: Unpack[IntervalArguments],
    ) -> pd.DataFrame:
        """The slope of an input, or the contrasts of a factor, through all of its terms.

        They are averaged over `data` (by default the rows used), within each value of `by`.
        `scale="response"` gives them in the response's own unit, such as days.

        >>> fit.effects("x1")["tau"].tolist()
        [0.25, 0.5, 0.75]
        """
        from qdsl.inference.average_effects import average_effects

        frame = None if data is None else as_frame(data)
        return average_effects(
            self._record, self._training, term, by, frame, se, scale, **inference
        )

    def predict_interval(
        self, data: object, level: float = 0.9, calibration: object = None
    ) -> pd.DataFrame:
        """`low` and `high` for a new response. Held-out `calibration` rows make it conformal.

        >>> list(fit.predict_interval(data, level=0.5))
        ['low', 'high']
        """
        from qdsl.inference.predictions import response_intervals

        held_out = None if calibration is None else as_frame(calibration)
        return response_intervals(self._record, self._training, as_frame(data), level, held_out)

    @spelled_out
    def summary(
        self, se: ErrorMethod | bool | None = None, **inference: Unpack[IntervalArguments]
    ) -> Summary:
        """What was selected, where in tau it acts and how strongly. Arguments as for `tidy`.

        >>> text = str(fit.summary(se="ker"))
        """
        from qdsl.presentation.summary import summarise

        return summarise(self._record, self._training, se, **inference)

    def plot(self, kind: PlotKind = "coef", **options: Any) -> Figure:
        """A matplotlib figure: `coef`, `heatmap`, `path`, `smooth`, `fit`, `survival` or `qq`.

        `ax` takes axes of your own figure to draw in, and `caption` turns the notes on or off.

        >>> fit.plot("coef", terms="x1").savefig("x1.png")
        """
        from qdsl.presentation.plots import draw

        record = self._whole() if kind == "path" else self._record
        return draw(record, self._training, kind, **options)

    @spelled_out
    def report(
        self,
        path: str | PathLike[str],
        se: ErrorMethod | bool | None = None,
        **inference: Unpack[IntervalArguments],
    ) -> None:
        """Write one self-contained HTML file. Further arguments as for `tidy`.

        >>> fit.report("report.html")
        """
        from qdsl.presentation.report import write_report

        write_report(self._whole(), self._training, path, se, **inference)

    def save(self, path: str | PathLike[str], include_data: bool = False) -> None:
        """Write a file for `qdsl.load`. Inference and some plots need `include_data`.

        >>> fit.save("model.qfit", include_data=True)
        """
        from qdsl.inference.distribution import with_digest
        from qdsl.inference.evidence import with_findings
        from qdsl.storage import save

        if include_data:
            save(self._whole(), require(self._training, "`include_data`"), path)
        else:
            record = with_digest(self._whole(), self._training)
            save(with_findings(record, self._training), None, path)

    def __reduce__(self) -> tuple[Any, ...]:
        # Through the saved format, so that a pickle also opens in later releases.
        from qdsl.storage import to_bytes

        return from_bytes, (to_bytes(self._whole(), self._training),)

    def __repr__(self) -> str:
        from qdsl.presentation.summary import brief

        return str(brief(self._record))

    def _repr_html_(self) -> str:
        from qdsl.presentation.summary import brief

        return brief(self._record)._repr_html_()


def load(path: str | PathLike[str]) -> Fit:
    """The fit that `fit.save(path)` wrote. Nothing in the file is run as code.

    >>> fit.save("model.qfit")
    >>> qdsl.load("model.qfit").n_obs
    200
    """
    from qdsl.storage import read_file

    return Fit(*read_file(path))


def from_bytes(data: bytes) -> Fit:
    from qdsl.storage import read_bytes

    return Fit(*read_bytes(data, "the pickled fit"))


from_bytes.__module__ = "qdsl.results.storage"  # the one name that pickles of any release use
