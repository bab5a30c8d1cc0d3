"""A fit's results in the shapes, and under the names, that quantreg gives them."""

from __future__ import annotations

import warnings
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from qdsl.arrays import Floats
from qdsl.compiler.mirror import Mirror
from qdsl.compiler.training import require
from qdsl.errors import QdslError, QdslWarning
from qdsl.frontends import api
from qdsl.frontends.scripts.console import shown
from qdsl.frontends.scripts.differences import unlike_r
from qdsl.frontends.scripts.indexing import positions
from qdsl.frontends.scripts.objects import Fields, Matrix, by_row, vector
from qdsl.frontends.scripts.parts import with_parts
from qdsl.frontends.scripts.r_names import coefficient_names, level_names
from qdsl.ir.options import TauSet
from qdsl.results.fit import Fit
from qdsl.results.several import anova

CRQ_LEVELS = (0.2, 0.4, 0.6, 0.8)
_MOST_FOR_RANKS = 1000  # rows; above it summary.rq turns to `nid`
_MOST_PANELS = 20
_OWN_DRAWS = ", by qdsl's bootstrap, whose draws are not R's"
_RANK_LEVEL, _DRAWS = 0.9, {"rq": 200, "crq": 100}


def refitted(fit: Fit, **options: Any) -> Fit:
    """With other options. The first fit has given the warnings."""
    model = fit._record.model
    with warnings.catch_warnings(action="ignore", category=QdslWarning):
        changed = replace(model, options=replace(model.options, **options))
        return api.fit(changed, require(fit._training, "this").frame)


def by_level(table: pd.DataFrame, names: Sequence[str] | None = None) -> Any:
    """One level gives a vector, and several a matrix."""
    table = table if names is None else table.set_axis(names)
    if table.shape[1] == 1:
        return table.iloc[:, 0].rename(None).rename_axis(None)
    return Matrix(table.to_numpy(), table.index.rename(None), level_names(table.columns))


def names_in(fit: Fit) -> list[str]:
    return coefficient_names(fit._record.recipe)


def rq_coefficients(fit: Fit) -> Any:
    return by_level(fit.coef(), names_in(fit))


def crq_coefficients(fit: Fit, taus: Sequence[float] = CRQ_LEVELS) -> Any:
    """As `crq` has them: solved on its grid, labelled one step low, and interpolated.

    Its grid starts at 1/n with no hazard, so its steps are those of an even grid from 0.
    """
    n, asked = fit.n_obs, np.sort(np.array(taus, dtype=float))
    step, mirror = min(0.01, 0.5 / n**0.7), Mirror.of(fit._record.model)
    places = (mirror.taus(asked)[mirror.order] - 1 / n) / step
    last = int((1 - 2 / n) / step + 1e-10) - 1
    count = max(1, min(int(places.max()) + 2, last + 1))
    own_step = step / (1 - 1 / n)
    levels = np.asarray(own_step * np.arange(1, count + 1), float).round(12)
    points = tuple(mirror.taus(levels).tolist())
    solved = refitted(fit, tau=TauSet(points), grid=own_step).coef().to_numpy()
    solved = solved[:, mirror.order]
    along = np.arange(solved.shape[1])
    values = [np.interp(places, along, row, left=np.nan, right=np.nan) for row in solved]
    return by_level(pd.DataFrame(values, columns=asked), names_in(fit))


def fields(fit: Fit, maker: str | None, name: str) -> Any:
    """A part that `$` reads."""
    match name:
        case "coefficients":
            return {"rq": rq_coefficients, "crq": crq_coefficients}.get(maker or "", Fit.coef)(fit)
        case "residuals" | "fitted.values":
            table = fit.residuals() if name == "residuals" else fit.fitted()
            return by_row(by_level(table) if maker else table)
        case "tau":
            return vector(fit.taus)
    if maker == "rq" and fit.model.options.weights:  # quantreg leaves the weights out
        residuals = fit.residuals().to_numpy()
        return vector((residuals * (fit.taus - (residuals < 0))).sum(axis=0))
    return vector(fit.glance()["loss"].to_numpy() * fit.n_obs)


FIELDS = ["coefficients", "residuals", "fitted.values", "tau", "rho"]


def brief(fit: Fit, maker: str) -> Fields:
    return Fields(
        {}, f"{fit.formula}\n\nCoefficients:\n{shown(fields(fit, maker, 'coefficients'))}"
    )


def rq_summary(fit: Fit, seed: int | None, covariance: bool = False, **asked: Any) -> Fields:
    if "se" not in asked and not asked.keys() & {"cluster", "draws"}:
        plain = fit.n_obs <= _MOST_FOR_RANKS and not covariance and not fit._record.path
        asked["se"] = "rank" if plain and not fit._record.model.options.cluster else None
        asked["se"] = asked["se"] or _as_quantreg(fit, {}).get("se")
    if asked.get("se") == "boot":
        asked.setdefault("draws", _DRAWS["rq"])
    if "draws" in asked and seed not in (None, fit._record.model.options.seed):
        fit = refitted(fit, seed=seed)
    if asked.get("se") == "iid" and fit.model.options.weights:
        unlike_r('`se = "iid"` takes the weights for sampling weights, not for precisions')
    is_rank = asked.get("se") == "rank"
    asked.setdefault("level", _RANK_LEVEL)
    tidy, named = fit.tidy(**asked), dict(zip(fit.coef().index, names_in(fit), strict=True))
    summaries = {}
    for number, (tau, rows) in enumerate(tidy.groupby("tau"), start=1):
        if is_rank:
            columns = {"coefficients": "estimate", "lower bd": "conf_low", "upper bd": "conf_high"}
        else:
            rows = rows.assign(t=rows["estimate"] / rows["std_error"])
            columns = {"Value": "estimate", "Std. Error": "std_error", "t value": "t"}
            columns["Pr(>|t|)"] = "p_value"
        table = Matrix(
            rows[list(columns.values())].to_numpy(), rows["term"].map(named).tolist(), list(columns)
        )
        parts = {"coefficients": table, "tau": vector(tau), "rdf": vector(fit.n_obs - len(table))}
        if covariance:
            same = {name: value for name, value in asked.items() if name != "level"}
            parts["cov"] = Matrix(fit.vcov(tau, **same).to_numpy(), table.index, table.index)
        summaries[str(number)] = _at_level(parts, tau)
    method = (
        f"{asked['level']:.0%} intervals by rank inversion"
        if is_rank
        else f"se: {asked.get('se') or 'default'}"
    )
    method += _OWN_DRAWS * ("draws" in asked)
    return _gathered(summaries, f"{fit.formula}\n{method}", partial(_plot, fit, **asked))


def crq_summary(
    fit: Fit, seed: int | None, taus: Sequence[float] = CRQ_LEVELS, **asked: Any
) -> Fields:
    """The errors are those of qdsl's bootstrap."""
    from scipy.stats import norm

    values = pd.DataFrame(crq_coefficients(fit, taus)).set_axis(sorted(taus), axis=1)
    asked.setdefault("draws", _DRAWS["crq"])
    seed = fit._record.model.options.seed if seed is None else seed
    listed = refitted(fit, tau=TauSet(tuple(sorted(set(taus)))), seed=seed)
    errors = listed.tidy(**asked).pivot(index="term", columns="tau", values="std_error")
    errors = errors.reindex(index=fit.coef().index, columns=values.columns)
    z, summaries = norm.ppf(0.5 + asked.get("level", 0.95) / 2), {}
    for number, (tau, column) in enumerate(values.dropna(axis=1).items(), start=1):
        value, error = column.to_numpy(), errors[tau].to_numpy()
        columns = {"Value": value, "Lower Bd": value - z * error, "Upper Bd": value + z * error}
        columns |= {"Std Error": error, "T Value": value / error}
        columns["Pr(>|t|)"] = 2 * norm.sf(abs(value / error))
        parts = {"tau": vector(tau), "coefficients": Matrix(columns, index=values.index)}
        summaries[str(number)] = _at_level(parts, tau)
    title = f"{fit.formula}\nse: boot, {asked['draws']} draws{_OWN_DRAWS}"
    return _gathered(summaries, title, partial(_plot, listed, **asked), as_list=True)


def _plot(fit: Fit, parm: Any = None, **options: Any) -> Any:
    """`parm` picks coefficients by position or by R's names; by default all are drawn."""
    names = pd.Index(names_in(fit))
    places = positions(None if parm is None else vector(parm), names)
    if parm is not None or len(names) <= _MOST_PANELS:
        options["terms"] = fit.coef().index[places].tolist()
    return fit.plot("coef", **options)


def _at_level(parts: dict[str, Any], tau: float) -> Fields:
    return Fields(parts, f"tau: {tau:g}\n{shown(parts['coefficients'])}")


def _gathered(summaries: dict[str, Fields], title: str, draw: Any, as_list: bool = False) -> Fields:
    text = "\n\n".join([title, *(str(each.text) for each in summaries.values())])
    return Fields(summaries if as_list or len(summaries) > 1 else summaries["1"].parts, text, draw)


def _as_quantreg(fit: Fit, asked: dict[str, Any]) -> dict[str, Any]:
    """Under R's names `nid` stays the default, even where it rejects too often."""
    from qdsl.inference.defaults import is_classical

    if fit._training is None or asked.keys() & {"se", "draws", "cluster", "split"}:
        return asked
    return asked | {"se": "nid"} if is_classical(fit._training.plan) else asked


def confidence(fit: Fit, frame: pd.DataFrame | None, **asked: Any) -> Matrix:
    if len(fit.taus) > 1:
        hint = "fit one level, or use `predictions(m, newdata)` for a long table"
        raise QdslError('`interval = "confidence"` needs a fit at one level', hint=hint)
    table = fit.predictions(frame, **_as_quantreg(fit, asked))
    columns = table[["estimate", "conf_low", "conf_high"]].to_numpy()
    return Matrix(columns, pd.Index(table["row"]).rename(None), ["fit", "lower", "higher"])


def as_fields(test: Any) -> Fields:
    """A test, with quantreg's `$table` beside its own parts."""
    return Fields({**with_parts(test).parts, "table": _test_table({"1": test})}, repr(test))


def _test_table(tests: dict[str, Any]) -> pd.DataFrame:
    rows = [(test.df_num, test.df_den, test.statistic, test.p_value) for test in tests.values()]
    return pd.DataFrame(rows, list(tests), ["ndf", "ddf", "Tn", "pvalue"])


def tests_between(fits: list[Fit], joint: bool = True, **asked: Any) -> Fields:
    """quantreg's `anova`: of equal slopes, or of each smaller model against the largest."""
    taus = np.unique(np.concatenate([fit.taus for fit in fits]))
    same_levels = all(len(fit.taus) == len(taus) for fit in fits)
    if len(fits) > 1 and (same_levels or "tau" in asked):
        largest, *others = sorted(fits, key=lambda fit: -len(names_in(fit)))
        asked = _as_quantreg(largest, asked) if np.size(asked.get("tau", taus)) == 1 else asked
        tests = {str(i): anova(fit, largest, **asked) for i, fit in enumerate(others, start=1)}
    else:
        if "tau" in asked:
            raise QdslError("the test of equal slopes takes no `tau`")
        asked = _as_quantreg(fits[0], asked)
        whole = anova(*fits, **asked) if len(fits) > 1 else fits[0].test_constant(**asked)
        tests = {"1": whole}
        if not joint:
            fit = fits[0] if len(fits) == 1 else refitted(fits[0], tau=TauSet(tuple(taus.tolist())))
            slopes = list(zip(names_in(fit), fit.coef().index, strict=True))
            slopes = slopes[fit._record.recipe.layout.has_intercept :]
            tests = {name: fit.test_constant(column, **asked) for name, column in slopes}
    if list(tests) == ["1"]:
        return as_fields(tests["1"])
    return Fields({"table": _test_table(tests)}, "\n\n".join(map(repr, tests.values())))


def criterion(fit: Fit, k: float | None) -> Floats:
    """Twice the negative log-likelihood, plus `k` for each coefficient; with None, log(n)."""
    measures = fit.glance()
    price = np.log(fit.n_obs) if k is None or k <= 0 else k
    return np.asarray((measures["aic"] + (price - 2) * measures["df"]).to_numpy())
