"""The matrix that the manual prints is the one that the product has."""

import re
from pathlib import Path
from typing import get_args

import numpy as np
import pytest

import qdsl
from qdsl.ir.options import Rule

PAGE = Path(__file__).parents[2] / "docs" / "options.md"


def printed_rows():
    section = PAGE.read_text().split("\n## Combinations")[1].split("\n## ")[0]
    lines = [line for line in section.splitlines() if line.startswith("|")]
    header, _, *rows = [
        [cell.replace("`", "").strip() for cell in line.strip("|").split("|")] for line in lines
    ]
    for penalties, *row in rows:
        for penalty in penalties.split(", "):
            yield pytest.param(penalty, dict(zip(header[1:], row, strict=True)), id=penalty)


ROWS = list(printed_rows())


@pytest.fixture(scope="module")
def data():
    random = np.random.default_rng(0)
    x1, x2, x3, noise, followed = random.normal(size=(5, 61))
    y, end = 4 * x1 + noise, 8 + 3 * followed
    time, event = np.exp(np.minimum(y, end)), y <= end
    return {"x1": x1, "x2": x2, "x3": x3, "y": y, "time": time, "event": event}


def check(formula, data, cell):
    if cell == "no":
        with pytest.raises(qdsl.QdslError) as refusal:
            qdsl.fit(formula, None)  # refused before the data are looked at
        assert re.search("use|remove|add", refusal.value.hint), formula
        assert "table" not in refusal.value.message, formula
        return None
    fit = qdsl.fit(formula, data, n_jobs=1)
    assert "x1" in fit.selected, formula
    return fit


@pytest.mark.parametrize("response", ["y", "Surv(time, event)"])
@pytest.mark.parametrize(("penalty", "row"), ROWS)
def test_response_by_penalty_by_tuning(data, response, penalty, row):
    formula = f"{response} ~ x1 + x2 + x3 | tau=c(0.2, 0.3), penalty={penalty}"
    allowed = "yes" if response == "y" else row["Surv()"]
    special = {"pivotal": row["tune=pivotal"], "gic(deviance)": "no"}
    if response != "y":
        special["gic(deviance)"] = row["tune=pivotal"]
    if penalty == "ridge":
        special |= dict.fromkeys(["gic", "gic(path)", "ebic"], "no")
    for rule in sorted(set(get_args(Rule)) - {"gic(refit)"}):
        cell = special.get(rule, "yes") if allowed == "yes" else "no"
        fit = check(f"{formula}, tune={rule}", data, cell)
        if fit and rule == row["Default tune"]:
            assert qdsl.fit(formula, data).path.equals(fit.path)


@pytest.mark.parametrize(("penalty", "row"), ROWS)
def test_penalty_by_feature(data, penalty, row):
    features = {
        name: row[name] for name in ("local()", "const()", "noncrossing=true", "grid=exact")
    }
    features |= dict.fromkeys(["screen=marginal(2)", "screen=l0(2)", "refit=true"], "yes")
    if penalty == "ridge":
        features["refit=true"] = "no"
    terms = {"local()": "local(x1:x3)", "const()": "global(const(x1) + x2 + x3)"}
    for feature, cell in features.items():
        option = "" if feature in terms else f", {feature}"
        formula = (
            f"y ~ {terms.get(feature, 'x1 + x2 + x3')} | tau in [0.3, 0.32], penalty={penalty}"
        )
        check(formula + option + ("" if "grid" in option else ", grid=0.02"), data, cell)


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("y ~ x | lambda=0.1", "`lambda` needs a penalty"),
        ("y ~ x | tune=cv", "`tune` needs a penalty"),
        ("y ~ x | refit=true", "`refit` needs a penalty"),
        ("y ~ global(x) | penalty=none", "marks candidates"),
        ("y ~ x | grid=0.1", "there is none"),
        ("y ~ x | penalty=lasso, start=0.1", "censored response"),
        ("y ~ x | penalty=alasso(increment=cv)", "censored response"),
        ("y ~ x | penalty=lasso, lambda=0.1, tune=bic", "nothing to tune"),
        ("y ~ x | penalty=l0, lambda=0.1", "a size, not a lambda"),
        ("y ~ x | penalty=fused(lasso)", "only one"),
        ("y ~ x | tau=c(0.2, 0.4), penalty=supnorm(budget=1), lambda=1", "the same thing"),
        ("y ~ x | tau in [0.1, 0.9], grid=exact, solver=highs", "only the simplex"),
        ("Surv(t, e) ~ x | tau in [0.1, 0.5], grid=exact", "no exact process"),
        ("Surv(t, e) ~ global(x) | tau=0.2, start=0.3", "above the lowest level"),
        ("Surv(t, e) ~ x | grid=0.00001", "more than 10,000 levels"),
    ],
)
def test_an_option_without_effect_is_refused(formula, message):
    with pytest.raises(qdsl.QdslError, match=message):
        qdsl.fit(formula, None)
