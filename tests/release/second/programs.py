"""Programs written against the second release, which also runs all those of the first.

Each yields its results as (name, value). Do not edit one to mend a failure.
"""

import contextlib
import io
import json
import shutil
from functools import partial
from pathlib import Path

import pandas as pd

import qdsl
from tests.release.first import programs as first
from tests.release.first.models import FEW, THREE, TWO
from tests.release.second.models import FORMULAS, KINDS, PANEL, PARTITIONED, panel, rows

HERE = Path(__file__).parent
BOOT = {"draws": 20, "n_jobs": 1}


def estimates(fit, data=None):
    """What a fit holds without its rows."""
    data = rows() if data is None else data
    for name in ("formula", "taus", "n_obs", "selected", "lambda_", "path"):
        yield name, getattr(fit, name)
    yield "coef", fit.coef()
    yield "predict", fit.predict(data.iloc[2:6])
    yield "score", fit.score(data.dropna())
    if "select=" in fit.formula:
        yield "evidence", fit.evidence()


def fitting(formula):
    yield from estimates(qdsl.fit(formula, rows(), n_jobs=1))


def outcome(test):
    return [test.statistic, test.p_value, test.df_num, test.df_den, test.taus, test.terms]


def after_a_fit():
    data = rows()
    fit = qdsl.fit(f"y ~ x1 * smoker + x2 + arm | {THREE}", data)
    yield "fitted", fit.fitted().head(3)
    yield "residuals", fit.residuals().head(3)
    yield "glance", fit.glance()
    yield "rank", fit.tidy(se="rank", level=0.9)
    yield "cluster", fit.tidy(se="cluster", cluster="site")
    yield "vcov", [fit.vcov(0.31, se="nid"), fit.vcov(tau=[0.31, 0.73], se="ker")]
    for se in ("nid", "ker", "rank"):
        yield f"test {se}", outcome(fit.test("arm", tau=0.53, se=se))
    yield "test boot", outcome(fit.test(terms=["x2", "arm"], se="boot", **BOOT))
    yield "default test", outcome(fit.test("x2"))
    yield "predictions", fit.predictions(data=data[:2], tau=0.31, se="nid", level=0.8)
    yield "effects", fit.effects("x1", se="nid")
    yield "effects by", fit.effects(term="arm", by="smoker", data=data[:30], se="ker")
    wide = qdsl.fit("y ~ x1 + x2 | tau=c(0.1, 0.9)", data[:67])
    yield "interval", wide.predict_interval(data[:2], level=0.8)
    yield "conformal", wide.predict_interval(data[:2], 0.8, calibration=data[67:])
    small = qdsl.fit(f"y ~ x1 * smoker | {THREE}", data)
    yield "anova", outcome(qdsl.anova(small, fit, se="nid"))
    yield "anova at a level", outcome(qdsl.anova(small=small, large=fit, tau=0.31, se="rank"))
    apart = [qdsl.fit("y ~ x1 + x2", data, tau=tau) for tau in (0.31, 0.73)]
    yield "anova of levels", outcome(qdsl.anova(*apart, se="nid"))
    table = qdsl.table({"small": small, "large": fit}, tau=0.31, se="nid", digits=2, stars=False)
    for suffix in ("csv", "tex", "md", "html", "xlsx"):
        table.save(f"table.{suffix}")
    yield "table", pd.read_csv("table.csv")
    yield "table text", ["x2" in str(table), "x2" in Path("table.tex").read_text(encoding="utf-8")]
    plots = [fit.plot("coef", ols=True, se="ker"), fit.plot("fit", x="x1", by="smoker", se="nid")]
    yield "plots", [bool(figure.axes) for figure in plots]


def after_other_fits():
    data = rows()
    curve = qdsl.fit(KINDS["auto curve"], data)
    yield "bands", curve.smooth("x3", at=[-1, 0, 1], se=True)
    yield "posterior", curve.predictions(data[:2])
    yield "curve test", outcome(curve.test("s(x3)", tau=0.31, se="ker"))
    yield "by bands", qdsl.fit(KINDS["curves by"], data).smooth("x3", at=[0], se="ker")
    yield "clustered", qdsl.fit(KINDS["clustered"], data).tidy(se="cluster")
    yield "forward", qdsl.fit(KINDS["forward"], data).tidy(se="nid")
    yield "evidence", qdsl.fit(f"y ~ global(x1:x6) | {TWO}, {FEW}", data).evidence()
    for kind in ("left", "forward censored"):
        fit = qdsl.fit(KINDS[kind], data)
        yield f"{kind} tidy", fit.tidy(**BOOT)
        yield f"{kind} glance", fit.glance()
        yield f"{kind} residuals", fit.residuals().head(3)
        yield f"{kind} effects", fit.effects("x1", **BOOT)
        yield f"{kind} predictions", fit.predictions(data[:2], **BOOT)
    local = qdsl.fit(f"y ~ local(x1:x6) | {TWO}, {FEW}", data)
    yield "own lambdas", qdsl.fit(f"y ~ local(x1:x6) | {TWO}", data, lambda_=local.lambda_).coef()


def large_factor():
    fit = qdsl.fit(PANEL, panel())
    yield from estimates(fit, panel())
    yield "tidy", fit.tidy(se="ker").head(5)
    yield "vcov", fit.vcov(0.31, se="cluster", cluster="unit")
    chosen = qdsl.fit(f"y ~ global(x1:x6) + factor(unit) | {TWO}, select=forward", panel())
    yield "after selection", chosen.coef().head(7)


def write_parts():
    Path("parts").mkdir()
    for number, start in enumerate(range(0, 97, 40)):
        rows()[start : start + 40].to_csv(f"parts/{number}.csv", index=False)


def partitions():
    write_parts()
    fit = qdsl.fit(PARTITIONED, "parts", n_jobs=1)
    yield from estimates(fit)
    for se in ("nid", "ker", "iid"):
        yield se, fit.tidy(se=se)
    yield "vcov", fit.vcov(0.31, se="nid")
    yield "lazy", fit.predict("parts/*.csv").compute().head(3)
    yield "score of parts", fit.score("parts")


def estimators():
    """Fitted estimators, with the inputs of their `predict` and `score`."""
    data = rows()
    X, y = data[["x1", "x2", "x3", "x4"]], data["y"]
    yield "forward", qdsl.QuantileModel(tau=0.31, select="forward").fit(X, y), X, y
    yield "ridge", qdsl.QuantileModel(tau=0.31, penalty="ridge", lambda_=0.1).fit(X, y), X, y


def scikit_learn():
    for name, *case in estimators():
        yield name, first.estimator_results(*case)


def command_line():
    rows().to_csv("rows.csv", index=False)

    def output(*arguments):
        status, out = first.command(*arguments)
        assert status == 0
        return out

    flags = ["--factors", "dose", "--se", "ker", "--test", "x1", "--test", "dose"]
    flags += ["--test-constant", "--effects", "x1", "--table", "t.csv", "--save", "m.qfit"]
    model = "y ~ x1 + dose | tau=c(0.1, 0.9)"
    found = json.loads(output("fit", model, "rows.csv", *flags, "--format", "json"))
    for key in ("coefficients", "inference", "glance", "effects"):
        yield key, pd.DataFrame(found[key])
    for key in ("test", "test_constant"):
        yield key, {name: value for name, value in found[key].items() if name != "inference"}
    yield "table", pd.read_csv("t.csv")
    found = json.loads(output("fit", KINDS["forward"], "rows.csv", "--format", "json"))
    yield "evidence", pd.DataFrame(found["evidence"])
    flags = ["--factors", "dose", "--interval", "0.8", "--calibration", "rows.csv"]
    output("predict", "m.qfit", "rows.csv", *flags, "--out", "p.xlsx")
    yield "interval", pd.read_excel("p.xlsx", engine="openpyxl").head(3)
    yield "factors", qdsl.read_table("rows.csv", factors=["dose"])["dose"].astype(str).head(3)


def running(name):
    """A script or a config beside this file: its fits, its tables and the names of its files."""
    rows().to_csv("rows.csv", index=False)
    shutil.copy(HERE / name, name)
    Path("out").mkdir()
    with contextlib.redirect_stdout(io.StringIO()):
        fits = qdsl.run(name, n_jobs=1)
    for label, fit in fits.items():
        yield label, fit.coef()
    files = sorted(path for path in Path("out").rglob("*") if path.is_file())
    yield "files", {path.as_posix(): path.stat().st_size > 0 for path in files}
    for path in files:
        if path.suffix == ".csv":
            yield path.relative_to("out").as_posix(), pd.read_csv(path).head(12)


def saved_files():
    for name, formula in KINDS.items():
        yield from first.forms(name, qdsl.fit(formula, rows()))
    yield from first.forms("panel", qdsl.fit(PANEL, panel()))
    write_parts()
    yield from first.forms("partitioned", qdsl.fit(PARTITIONED, "parts"), has_rows=False)
    for name, model, _, _ in estimators():
        yield f"estimator {name}.pickle", first.pickled(model)
    yield "parsed.pickle", first.pickled({text: qdsl.parse(text) for text in FORMULAS.values()})


PROGRAMS = {
    **first.PROGRAMS,
    **{f"second {name}": partial(fitting, formula) for name, formula in FORMULAS.items()},
    **{
        f"second {program.__name__}": program
        for program in (
            *(after_a_fit, after_other_fits, large_factor, partitions),
            *(scikit_learn, command_line),
        )
    },
    "second script": partial(running, "script.R"),
    "second config": partial(running, "config.yaml"),
}
