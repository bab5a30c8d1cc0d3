"""`Validation`, and its two sources: a fit on new rows, and a procedure redone in folds."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import fields, replace
from functools import reduce
from html import escape
from typing import TYPE_CHECKING, Literal

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from qdsl.arrays import Ints
from qdsl.compiler.carried import opened, with_id, with_kept
from qdsl.compiler.explanation import describe_levels
from qdsl.compiler.left_out import asked_levels
from qdsl.compiler.predicting import Predictor, Unseen
from qdsl.compiler.reading import tau_index
from qdsl.compiler.record import Record
from qdsl.compiler.training import Training
from qdsl.design import Outcome, as_frame
from qdsl.design.table import Table
from qdsl.design.transforms import BackTransform
from qdsl.errors import QdslError, warn
from qdsl.inference.held_out import Horizons, Refits, forecast
from qdsl.inference.observed_law import Responses
from qdsl.inference.validation import Judged, Round, noise_share
from qdsl.presentation.words import count
from qdsl.runtime.messages import with_warnings

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_MOST_LEVELS_SHOWN = 5
_FEW_EVENTS = 10


class Validation:
    """How well a model predicts rows that it did not see. `table` has the measures' errors."""

    def __init__(self, judged: Judged, rows: pd.DataFrame, heading: Sequence[str]) -> None:
        self._judged, self._rows, self._heading = judged, rows, heading
        self.table: pd.DataFrame = judged.table()

    @property
    def _needs_index(self) -> bool:
        """Whether a file of `predictions` needs it to tell the rows."""
        return self._rows.columns.empty or self._rows.index.dtype.kind not in "iu"

    def _by(self, measure: str, name: str) -> pd.Series:
        own = self.table[self.table["measure"] == measure]
        return pd.Series(own["estimate"].to_numpy(), pd.Index(own["at"], name=name), name=measure)

    @property
    def loss(self) -> float:
        """The check loss, as `Fit.score` gives it."""
        return float(self._by("loss", "").iloc[0])

    @property
    def coverage(self) -> pd.Series:
        """By level, the share of responses at or below their predicted quantile."""
        return self._by("coverage", "tau")

    @property
    def concordance(self) -> float | None:
        """Harrell's C of the `risk` in `predictions`; None for an uncensored response."""
        return float(self._by("concordance", "").iloc[0]) if self._judged.horizons else None

    @property
    def brier(self) -> pd.Series | None:
        """By time, the Brier score; None for an uncensored response, and for a single level."""
        return None if self._judged.below is None else self._by("brier", "time")

    @property
    def predictions(self) -> pd.DataFrame:
        """Each row's held-out quantiles; for `Surv` also `risk`, and survival past each time."""
        judged, index = self._judged, self._rows.index
        quantiles = np.mean([each.quantiles[:, judged.levels] for each in judged.rounds], axis=0)
        values = BackTransform.of(judged.recipe, "model")(quantiles)
        table, more = pd.DataFrame(values, index, tau_index(judged.taus[judged.levels])), {}
        if judged.horizons:
            more["risk"] = np.mean([each.risk for each in judged.rounds], axis=0)
        if judged.horizons and judged.below is not None:
            times = enumerate(judged.horizons.times)
            more |= {f"sf({time:.10g})": 1 - judged.below[:, place] for place, time in times}
        if len(judged.rounds) == 1 and judged.rounds[0].fold.any() and "fold" not in self._rows:
            more["fold"] = judged.rounds[0].fold + 1
        table = pd.concat([table, pd.DataFrame(more, index)], axis=1) if more else table
        return with_kept(table, self._rows, tuple(self._rows.columns))

    def plot(
        self,
        kind: Literal["calibration", "groups", "coverage"] | None = None,
        *,
        ax: Axes | Sequence[Axes] | None = None,
        caption: bool | None = None,
    ) -> Figure:
        """Predicted against observed; by default two panels, of which `kind` picks one."""
        from qdsl.presentation.plots.validation import draw_validation

        return draw_validation(self._judged, self.table, kind, ax, caption)

    def _shown(self) -> pd.DataFrame:
        table = self.table
        levels = np.flatnonzero(table["measure"] == "coverage")
        if len(levels) > _MOST_LEVELS_SHOWN + 2:
            some = np.linspace(0, len(levels) - 1, _MOST_LEVELS_SHOWN).round().astype(int)
            table = table.drop(np.delete(levels, some))
        words = {"coverage": "coverage at tau {:g}", "brier": "Brier score at {:g}"}
        pairs = zip(table["measure"], table["at"], strict=True)
        names = [words.get(name, name).format(at) for name, at in pairs]
        text = table.iloc[:, 2:].map(lambda x: "" if np.isnan(x) else f"{x:#.3g}".rstrip("."))
        limits = (text["conf_low"] + " to " + text["conf_high"]).replace(" to ", "")
        columns = {"estimate": text["estimate"], "std. error": text["std_error"]}
        columns |= {"95% interval": limits, "no inputs": text["no_inputs"]}
        return pd.DataFrame(columns).set_axis(names)

    def __repr__(self) -> str:
        return "\n".join(
            [*self._heading, "", *map(str.rstrip, self._shown().to_string().split("\n"))]
        )

    def _repr_html_(self) -> str:
        lines = "<br>".join(map(escape, self._heading))
        return f"<div><p>{lines}</p>{self._shown().to_html(border=0)}</div>"


def on_new_rows(
    record: Record,
    training: Training | None,
    data: object,
    times: ArrayLike | None,
    keep: tuple[str, ...],
    unseen: Unseen,
) -> Validation:
    """See `Fit.validate`."""
    predictor, model = Predictor.of(record).checking(training), record.model
    read = [*predictor.recipe.inputs, *(each.name for each in record.recipe.response.columns())]
    column, taus = model.options.cluster, asked_levels(record)
    frame = as_frame(opened(data, keep, read), [*read, *keep, *([column.name] if column else [])])
    rows = predictor.rows(frame, outcome=True, unseen=unseen)
    outcome, used = rows.outcome, frame[rows.complete]
    assert outcome is not None
    if not (len(outcome.y) if outcome.weights is None else outcome.weights.any()):
        raise QdslError("no complete row with a positive weight is left to validate on")
    notes = []
    if len(used) < len(frame):
        notes.append(
            f"{len(frame) - len(used):,} of {len(frame):,} rows are incomplete, and left out"
        )
    if training is not None and np.array_equal(outcome.y, training.plan.outcome.y):
        notes.append(
            "these are the rows of the fit, so the measures flatter it; "
            "`qdsl.validate` holds each row out in turn"
        )
    clusters = None
    if column and column.name in used:
        clusters = Table(used).labelled(column).codes.copy()
        clusters[clusters < 0] = clusters.max() + 1 + np.arange((clusters < 0).sum())
    elif column:
        notes.append(f"the errors take the rows as independent, since they lack `{column.name}`")
    horizons = Horizons.of(record.recipe, Responses.of(model, outcome), times)
    own = forecast(predictor, training, rows, taus, horizons)
    rounds = [Round.of([own], own.rows)]
    known = training.plan.outcome if training else None
    judged = Judged(model, record.recipe, outcome, clusters, taus, horizons, rounds, 0.0, known)
    return _finished(judged, used, keep, "new rows", notes, times)


def in_folds(
    training: Training,
    repeats: Sequence[Sequence[tuple[Ints, Ints]]],
    times: ArrayLike | None,
    keep: tuple[str, ...],
    how: str,
    source: pd.DataFrame,
) -> Validation:
    """See `qdsl.validate`. `source` has the same rows as `training`, and the columns to keep."""
    plan, n_folds = training.plan, len(repeats[0])
    Table(source).positions(keep)
    horizons = Horizons.of(plan.recipe, Responses.of(plan.model, plan.outcome), times)
    results = Refits(plan.model, training.frame[plan.complete], plan.taus, horizons).run(
        [f for each in repeats for f in each]
    )
    forecasts = [own for own, _ in results]
    by_repeat = [forecasts[at : at + n_folds] for at in range(0, len(forecasts), n_folds)]
    rows = reduce(np.intersect1d, [np.sort(np.concatenate([f.rows for f in r])) for r in by_repeat])
    notes, lost = [], sum(len(test) for _, test in repeats[0]) - len(rows)
    if not len(rows):
        raise QdslError(
            "every held-out row has a level of a factor that its training rows lack",
            hint="leave the column that defines the folds or the clusters out of the terms",
        )
    if lost:
        notes.append(
            f"{lost:,} of {lost + len(rows):,} rows are left out, "
            "for a level of a factor that their fold's training rows lack"
        )
    clusters = None if plan.problem.clusters is None else plan.problem.clusters[rows]
    rounds = [Round.of(each, rows) for each in by_repeat]
    noise = noise_share(np.array([risks for _, risks in results[:n_folds]]))
    outcome = _rows_of(plan.outcome, rows)
    judged = Judged(plan.model, plan.recipe, outcome, clusters, plan.taus, horizons, rounds, noise)
    if horizons and len(rows) < 2 * n_folds:
        notes.append("concordance compares the rows within a fold, so it needs fewer folds")
    if plan.recipe.layout.penalised.any():
        sizes = [own.size for own in forecasts]
        spread = f" to {max(sizes):,}" if max(sizes) > min(sizes) else ""
        how += f"; the folds select {min(sizes):,}{spread} of the terms"
    return _finished(
        judged, source.iloc[np.flatnonzero(plan.complete)[rows]], keep, how, notes, times
    )


def _rows_of(outcome: Outcome, rows: Ints) -> Outcome:
    parts = {field.name: getattr(outcome, field.name) for field in fields(outcome)}
    return replace(outcome, **{k: v[rows] for k, v in parts.items() if isinstance(v, np.ndarray)})


def _finished(
    judged: Judged,
    frame: pd.DataFrame,
    keep: tuple[str, ...],
    how: str,
    notes: list[str],
    times: ArrayLike | None,
) -> Validation:
    taus = judged.taus[judged.levels]
    if len(taus) < len(judged.taus):
        shared = f"only {describe_levels(taus)}" if len(taus) else "no level"
        notes.append(
            f"the events support {shared} in every fit; at the other levels there is no coverage, "
            "and the loss is that of a fit's last quantile"
        )
    if judged.below is None and times is not None:
        raise QdslError(
            "the Brier score at `times` needs a distribution, and one level does not describe one",
            hint="fit an interval, such as `tau in [0.05, 0.5]`",
        )
    events = count(n_events := int(judged.seen.event.sum()), "event")
    rows = count(len(frame), "row") + f" with {events}" * bool(judged.horizons)
    if n_events < _FEW_EVENTS:
        notes.append(f"the errors are unreliable for only {rows}")
    heading = [str(judged.model), f"{rows}: {how}", *(f"note: {note}" for note in notes)]
    kept = Table(frame).columns(with_id(keep, frame))
    found, more = with_warnings(Validation, judged, kept, heading)
    for message in dict.fromkeys([*notes, *more]):
        warn(message)
    return found
