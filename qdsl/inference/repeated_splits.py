"""Models fitted and scored on the same random splits, and what is read from that."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import reduce
from html import escape
from itertools import zip_longest

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from qdsl.arrays import Bools, Floats, Ints
from qdsl.compiler.candidates import candidate_names, candidate_numbers, use_by_level
from qdsl.compiler.explanation import describe_levels
from qdsl.compiler.plan import Plan
from qdsl.compiler.reading import tau_index
from qdsl.design.transforms import BackTransform
from qdsl.errors import QdslError
from qdsl.inference.resampling import divide, divide_clusters, fit_rows, score_rows
from qdsl.methods.imputing import imputed_from
from qdsl.methods.latent import with_groups_as_terms
from qdsl.methods.selection.look_alikes import look_alikes
from qdsl.runtime.parallel import parallel_map

_STREAM = 6
_IDENTIFIED = 0.9  # a level is scored if this share of the splits identify it
_OFTEN = 0.1  # look-alikes are named for terms selected in this share of the splits
_SHOWN = 15
_WHOLE_CLUSTERS = "clusters are kept whole, so the numbers of rows vary between splits"


@dataclass(frozen=True)
class Scheme:
    """How to split. All plans have the same rows."""

    plans: Mapping[str, Plan]
    splits: int
    n_train: int
    seed: int
    backs: Sequence[BackTransform | None] = ()  # of each plan, to the scale of the loss
    tau: ArrayLike | None = None  # the levels to compare at; by default all the shared ones

    @property
    def rows(self) -> Ints:
        return np.flatnonzero(next(iter(self.plans.values())).problem.sample.weights)

    @property
    def clusters(self) -> Ints | None:
        """Of the rows, if any model names them. Then they hold for all."""
        named = (plan.problem.clusters for plan in self.plans.values())
        return next((clusters for clusters in named if clusters is not None), None)


@dataclass(frozen=True)
class Trial:
    """One model on one split."""

    terms: Ints  # those with a nonzero coefficient, the intercept aside
    active: Bools  # (levels, terms) where each of them is nonzero
    losses: Floats  # at each level; NaN where it is not identified
    failure: QdslError | None = None


@dataclass(frozen=True)
class Trials:
    by_model: Sequence[Sequence[Trial]]
    taus: Floats  # the levels behind `losses`
    losses: Floats  # (models, splits); NaN for all models where any has none
    notes: tuple[str, ...]


@dataclass(frozen=True, eq=False, repr=False)
class Stability:
    """How often each candidate is selected over random splits, and how well the fits predict."""

    formula: str
    frequency: pd.Series  # by term, descending
    loss: pd.Series  # by split: held-out check loss, averaged over `taus`
    size: pd.Series  # by split: the number of terms selected
    taus: Floats
    n_train: int
    n_test: int
    notes: tuple[str, ...]
    by_level: pd.DataFrame  # `frequency`, with a column for each level
    selections: pd.Series  # by split: the list of the selected terms

    def _lines(self) -> list[str]:
        return [
            self.formula,
            f"{len(self.loss):,} random splits: {self.n_train:,} rows to fit, "
            f"{self.n_test:,} held out",
            f"held-out loss at {describe_levels(self.taus)}: "
            f"mean {self.loss.mean():.4g}, sd {self.loss.std():.2g}",
            f"terms selected: mean {self.size.mean():.3g}, "
            f"from {self.size.min():.0f} to {self.size.max():.0f}",
            *(f"note: {note}" for note in self.notes),
        ]

    def _leaders(self) -> tuple[pd.DataFrame, str]:
        """The most frequent terms, and a line about the rest."""
        ever = self.frequency[self.frequency > 0]
        leaders = ever.head(_SHOWN).map("{:.0%}".format).rename_axis(None).to_frame("selected")
        more = f"{len(ever) - _SHOWN:,} more in `.frequency`; " if len(ever) > _SHOWN else ""
        never = len(self.frequency) - len(ever)
        return leaders, f"{more}{never:,} of {len(self.frequency):,} candidates never selected"

    def __repr__(self) -> str:
        leaders, rest = self._leaders()
        return "\n".join([*self._lines(), *([leaders.to_string()] if len(leaders) else []), rest])

    def _repr_html_(self) -> str:
        leaders, rest = self._leaders()
        lines = "<br>".join(map(escape, self._lines()))
        table = leaders.to_html(border=0) if len(leaders) else ""
        return f"<div><p>{lines}</p>{table}<p>{escape(rest)}</p></div>"


def run_trials(scheme: Scheme) -> Trials:
    grids = [np.round(plan.taus, 9) for plan in scheme.plans.values()]
    taus = reduce(np.intersect1d, grids)
    if len(taus) == 0:
        raise QdslError(
            "the models have no level in common, so their losses cannot be compared: "
            + "; ".join(map(describe_levels, grids)),
            hint="give them the same `tau`",
        )
    taus = taus if scheme.tau is None else _asked_among(taus, scheme.tau)
    by_split = parallel_map(_run_split, scheme, range(scheme.splits), "splits")
    by_model = list(zip(*by_split, strict=True))
    notes = []
    if scheme.tau is None and any(len(grid) > len(taus) for grid in grids):
        notes.append(f"the models are compared on the levels they share: {describe_levels(taus)}")
    for name, trials in zip(scheme.plans, by_model, strict=True):
        notes += _failures(name, trials)
    losses = np.array(
        [
            [trial.losses[np.isin(grid, taus)] for trial in trials]
            for grid, trials in zip(grids, by_model, strict=True)
        ]
    )
    identified = np.isfinite(losses).all(axis=0)
    fitted, mirror = identified.any(axis=1), next(iter(scheme.plans.values())).mirror
    if fitted.sum() < 2:
        raise QdslError(
            f"fewer than two splits gave every model a fit at {describe_levels(taus)}",
            hint=f"use a larger `train`, more splits or {mirror.safer} levels",
        )
    scored = identified[fitted].mean(axis=0) >= _IDENTIFIED
    usable = identified[:, scored].all(axis=1)
    edge = taus[scored][mirror.order][-1]
    if not scored.all():
        notes.append(
            f"the censoring often leaves levels {mirror.beyond} tau = {edge:g} not identified, "
            f"so the loss covers the {mirror.leading} {scored.sum()} "
            f"of {len(taus)} levels"
        )
    if short := (fitted & ~usable).sum():
        notes.append(
            f"{short} of {scheme.splits} splits do not identify every level "
            f"as far as tau = {edge:g}, and have no loss"
        )
    means = np.where(usable, losses[:, :, scored].mean(axis=2), np.nan)
    return Trials(by_model, taus[scored], means, tuple(notes))


def _asked_among(shared: Floats, tau: ArrayLike) -> Floats:
    try:
        asked = np.unique(np.round(np.asarray(tau, float), 9))
    except (TypeError, ValueError):
        asked = np.empty(0)
    if not len(asked):
        raise QdslError(f"`tau` must be a number or a list of numbers, not {tau!r}")
    for level in np.setdiff1d(asked, shared):
        hint = f"they share {describe_levels(shared)}"
        raise QdslError(f"tau = {level:g} is not a level of every model", hint=hint)
    return asked


def _run_split(scheme: Scheme, number: int) -> list[Trial]:
    plans = list(scheme.plans.values())
    rng = np.random.default_rng([scheme.seed, _STREAM, number])
    if scheme.clusters is None:
        train, test = divide(scheme.rows, scheme.n_train, plans[0].outcome.event, rng)
    else:
        train, test = divide_clusters(scheme.rows, scheme.n_train, scheme.clusters, rng)
    return [_trial(plan, train, test, back) for plan, back in zip_longest(plans, scheme.backs)]


def _trial(plan: Plan, train: Ints, test: Ints, back: BackTransform | None) -> Trial:
    try:
        plan = replace(plan, problem=imputed_from(plan.problem, train))
        coefficients = fit_rows(plan, train)
    except QdslError as error:
        return Trial(
            train[:0], np.zeros((len(plan.taus), 0), bool), np.full(len(plan.taus), np.nan), error
        )
    terms, active = use_by_level(plan.recipe, coefficients, len(plan.taus))
    return Trial(terms, active[plan.mirror.order], score_rows(plan, coefficients, test, back))


def _failures(name: str, trials: Sequence[Trial]) -> list[str]:
    errors = [trial.failure for trial in trials if trial.failure]
    if len(errors) == len(trials):
        hint = "; ".join(filter(None, ["use a larger `train`", errors[0].hint]))
        raise QdslError(f"`{name}` could be fitted on no split: {errors[0].message}", hint=hint)
    if not errors:
        return []
    return [
        f"`{name}` could not be fitted on {len(errors)} of {len(trials)} splits, "
        f"which are left out: {errors[0].message}"
    ]


def read_stability(scheme: Scheme, trials: Trials) -> Stability:
    ((formula, plan),) = scheme.plans.items()
    names, candidates = candidate_names(plan.recipe), candidate_numbers(plan.recipe)
    chosen = np.array([np.isin(candidates, trial.terms) for trial in trials.by_model[0]])
    fitted = np.array([trial.failure is None for trial in trials.by_model[0]])
    terms = pd.Index([names[term] for term in candidates], name="term")
    frequency = pd.Series(chosen[fitted].mean(axis=0), terms, name="frequency")
    alike = look_alikes(
        with_groups_as_terms(plan.problem), candidates[frequency.to_numpy() >= _OFTEN]
    )
    notes = [*trials.notes, *(alike.in_words(names) if alike else ())]
    splits = pd.RangeIndex(scheme.splits, name="split")
    order = np.argsort(-frequency.to_numpy(), kind="stable")
    return Stability(
        formula,
        frequency.iloc[order],
        pd.Series(trials.losses[0], splits, name="loss"),
        pd.Series(np.where(fitted, chosen.sum(axis=1), np.nan), splits, name="size"),
        trials.taus,
        scheme.n_train,
        len(scheme.rows) - scheme.n_train,
        (*notes, *([_WHOLE_CLUSTERS] if scheme.clusters is not None else [])),
        _by_level(plan, trials.by_model[0], candidates).set_axis(terms).iloc[order],
        pd.Series([terms[own].tolist() for own in chosen], splits, name="selections"),
    )


def _by_level(plan: Plan, trials: Sequence[Trial], candidates: Ints) -> pd.DataFrame:
    """At each level, the share among the splits that identify it."""
    counts = np.zeros((len(plan.taus), len(candidates)))
    identified = np.array([np.isfinite(trial.losses) for trial in trials])
    for trial, known in zip(trials, identified, strict=True):
        own = np.isin(trial.terms, candidates)
        counts[:, np.searchsorted(candidates, trial.terms[own])] += (
            trial.active[:, own] & known[:, None]
        )
    totals = identified.sum(axis=0)
    return pd.DataFrame(counts.T / np.where(totals, totals, np.nan), columns=tau_index(plan.taus))


def read_comparison(scheme: Scheme, trials: Trials) -> pd.DataFrame:
    usable = np.isfinite(trials.losses[0])
    losses = trials.losses[:, usable]
    differences = losses - losses[losses.mean(axis=1).argmin()]
    sizes = np.empty(trials.losses.shape)
    for row, plan, own in zip(sizes, scheme.plans.values(), trials.by_model, strict=True):
        counted = np.isin(np.round(plan.taus, 9), trials.taus) | (scheme.tau is None)
        row[:] = [trial.active[counted].any(axis=0).sum() for trial in own]
    # Nadeau and Bengio (2003): splits share rows, so more of them do not shrink the error to zero.
    factor = np.sqrt(1 / usable.sum() + len(scheme.rows) / scheme.n_train - 1)
    columns = {
        "loss": losses.mean(axis=1),
        "std_error": factor * losses.std(axis=1, ddof=1),
        "difference": differences.mean(axis=1),
        "difference_std_error": factor * differences.std(axis=1, ddof=1),
        "size": sizes[:, usable].mean(axis=1),
    }
    return pd.DataFrame(columns, pd.Index(list(scheme.plans), name="model"))
