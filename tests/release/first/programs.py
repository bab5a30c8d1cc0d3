"""Programs written against the first release. Each yields its results as (name, value).

They run in a folder of their own, and use public names and the command's entry point alone.
Do not edit one to mend a failure.
"""

import contextlib
import io
import json
import pickle
import shutil
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

import qdsl
from qdsl.frontends.cli import main
from tests.release.first.models import ALL, FEW, FORMULAS, KINDS, THREE, TWO

HERE = Path(__file__).parent


def rows():
    return pd.read_csv(HERE / "rows.csv")


def estimates(fit):
    """What a fit holds without its rows."""
    new = rows().iloc[2:6]
    for name in ("formula", "taus", "n_obs", "selected", "lambda_", "path"):
        yield name, getattr(fit, name)
    yield "coef", fit.coef()
    yield "predict", fit.predict(new)
    yield "score", fit.score(rows().dropna())


def fitting(formula):
    yield from estimates(qdsl.fit(formula, rows(), n_jobs=1))


def keywords():
    data = rows()
    fit = qdsl.fit(
        qdsl.parse(ALL),
        data={name: column.to_numpy() for name, column in data.items()},
        tau=[0.31, 0.73],
        penalty="lasso",
        lambda_=[0.2, 0.06],
        tune="bic",
        standardize=False,
        refit=True,
        screen="marginal(4)",
        noncrossing=True,
        missing="error",
        solver="auto",
        seed=1,
        n_jobs=2,
        progress=False,
    )
    yield from estimates(fit)
    fit = qdsl.fit(formula="y ~ x1", data=HERE / "rows.csv", tau="[0.31, 0.51]", grid=0.1)
    yield "interval", fit.coef()
    yield "parse", [str(qdsl.parse(formula)) for formula in FORMULAS.values()]
    yield "explain", "x1" in str(qdsl.explain(formula=ALL, data=data, penalty="scad"))
    problem = qdsl.to_cvxpy(formula=ALL, data=data, tau=0.31, penalty="lasso", lambda_=0.05)
    yield "to_cvxpy", [problem.solve(solver="HIGHS"), problem.var_dict["coef"].value]
    yield "classes", [issubclass(qdsl.QdslWarning, Warning), isinstance(fit, qdsl.Fit)]
    try:
        qdsl.fit("y ~ absent", data)
    except qdsl.QdslError:
        yield "refuses", True


def methods():
    data = rows()
    fit = qdsl.fit(f"y ~ global(x1:x6) + s(age) | {THREE}, {FEW}", data, n_jobs=1)
    yield "gap", fit.gap < 1e-8
    yield "coef", [fit.coef(0.31), fit.coef(tau=[0.53], lambda_=0.2)]
    yield "predict", fit.predict(data=data[:3], tau=[0.31, 0.73], rearrange=True)
    yield "smooth", [fit.smooth("age", at=[20, 50]), fit.smooth(name="age").iloc[::25]]
    yield "simulate", fit.simulate(data=data[:2], n=3, seed=4)
    yield "summary", "x1" in fit.summary(se="nid", level=0.9)
    yield "summary alone", "x1" in str(fit.summary(se=False))
    fit.save(path="fit.qfit", include_data=True)
    yield "load", qdsl.load(path="fit.qfit").coef()
    plots = {
        "coef": {"terms": ["x1"], "se": "nid", "level": 0.9},
        "heatmap": {"terms": ["x1", "x2"]},
        "path": {},
        "smooth": {"terms": ["age"], "tau": [0.31]},
        "fit": {"x": "age", "tau": [0.31]},
        "qq": {"seed": 1},
    }
    yield "plots", [bool(fit.plot(kind=kind, **options).axes) for kind, options in plots.items()]
    survival = qdsl.fit(KINDS["censored"], data)
    figures = [survival.plot("survival", data=data[:2]), survival.plot("survival", x="x1")]
    yield "survival plots", [bool(figure.axes) for figure in figures]


def inference():
    data = rows()
    fit = qdsl.fit(KINDS["plain"], data)
    weighted = qdsl.fit(KINDS["weighted"], data)
    yield "default", fit.tidy()
    for se in ("nid", "iid", "ker"):
        yield se, fit.tidy(se, level=0.9)
        yield f"weighted {se}", weighted.tidy(se=se)
    yield "boot", fit.tidy(se="boot", draws=20, n_jobs=1, progress=False)
    yield "cluster", fit.tidy(cluster="site", draws=20)
    yield "cluster alone", weighted.tidy(cluster="site", n_jobs=1)
    yield "censored", qdsl.fit(KINDS["censored"], data).tidy(draws=20, n_jobs=1)
    sparse = qdsl.fit(f"y ~ global(x1:x6) | {TWO}, {FEW}", data)
    yield "after selection", sparse.tidy()
    yield "split", sparse.tidy(split=True, draws=20, n_jobs=1)
    tests = {
        "constant": fit.test_constant(),
        "constant ker": fit.test_constant(["x1"], se="ker", n_jobs=1, progress=False),
        "constant boot": fit.test_constant(terms="x1", cluster="site", draws=20),
        "constant split": sparse.test_constant(split=True, draws=20),
    }
    for name, test in tests.items():
        yield name, [test.statistic, test.p_value, test.df_num, test.df_den, test.taus, test.terms]


def splits():
    data, sparse = rows(), f"y ~ global(x1:x6) | {FEW}"
    result = qdsl.stability(sparse, data, 3, train=0.6, tau=0.31, n_jobs=1, progress=False)
    for name in ("frequency", "loss", "size", "taus", "n_train", "n_test", "notes"):
        yield name, getattr(result, name)
    named = {"one": "y ~ x1 | tau=0.31", "two": "y ~ x1 + x2 | tau=0.31"}
    yield "compare", qdsl.compare(named, data=data, splits=3, train=61, seed=2, n_jobs=1)
    fits = [qdsl.fit(formula, data) for formula in named.values()]
    yield "compare fits", qdsl.compare(*fits, splits=3, progress=False)


def estimators():
    """Fitted estimators, with the inputs of their `predict` and `score`."""
    data = rows()
    X, y = data[["x1", "x2", "x3", "x4"]], data["y"]
    every = qdsl.QuantileModel(
        formula="y ~ .", tau=[0.31, 0.73], grid=None, penalty="lasso", lambda_=[0.2, 0.06],
        tune="bic", standardize=True, refit=True, screen="marginal(3)", noncrossing=False,
        weights=None, start=None, missing="error", solver="simplex", seed=1, n_jobs=1,
    )  # fmt: skip
    yield "named", every.fit(X, y), X, y
    plain = qdsl.QuantileModel(tau=0.31).fit(X.to_numpy(), y.to_numpy(), sample_weight=data["w"])
    yield "array", plain, X.to_numpy(), y.to_numpy()
    times = data[["time", "event"]]
    yield "censored", qdsl.QuantileModel("Surv(time, event) ~ .", tau=0.31).fit(X, times), X, times


def estimator_results(model, X, y):
    return {
        "predict": model.predict(X[:3]),
        "score": [model.score(X, y), model.score(X, y, sample_weight=np.arange(len(y)) % 3)],
        "features": [model.n_features_in_, getattr(model, "feature_names_in_", None)],
        "coef": model.fit_.coef(),
        "params": model.get_params(),
    }


def scikit_learn():
    for name, *case in estimators():
        yield name, estimator_results(*case)


def datasets():
    simulations = {
        "zheng2015": qdsl.datasets.zheng2015(setup="I", n=3, p=20, noise=2.0, seed=1),
        **{f"2015 {s}": qdsl.datasets.zheng2015(s, n=3, p=25) for s in ("II", "III", "IV")},
        **{
            f"2018 {s}": qdsl.datasets.zheng2018(setup=s, n=3, p=25, seed=1)
            for s in ("I", "II", "III", "IV", "V")
        },
        **{
            error: qdsl.datasets.sherwood2016(error=error, n=3, p=24, seed=1)
            for error in ("normal", "t3", "heteroscedastic")
        },
        "jiang2014": qdsl.datasets.jiang2014(n=3, seed=1),
    }
    for name, each in simulations.items():
        truth = [each.coef(0.3).sum(), each.support([0.3]), each.quantile(0.3), each.stand_in]
        yield name, [each.data.sum(axis=1), *truth]


def write_inputs():
    """The rows as plain CSV, as CSV that needs every option of the reader, and as a workbook."""
    shutil.copy(HERE / "rows.csv", "rows.csv")
    some = rows()[["y", "x1", "x2"]].assign(größe=rows()["age"] * 100)
    some.loc[0, "x2"] = -999
    text = some.to_csv(sep=";", index=False, float_format="{:_.6f}".format)
    text = text.replace(".", ",").replace("_", ".").replace("-999,000000", "gone")
    Path("odd.csv").write_bytes(("a;b;c;d\n" + text).encode("cp1252"))
    some.to_csv("tabs.tsv", sep="\t", index=False)
    some.to_csv("semicolons.csv", sep=";", decimal=",", index=False)
    with pd.ExcelWriter("book.xlsx") as book:
        some[:9].to_excel(book, sheet_name="first", index=False)
        some.to_excel(book, sheet_name="second", index=False)


ODD = {"sep": ";", "decimal": ",", "thousands": ".", "encoding": "cp1252", "skip": 1, "na": "gone"}


def reading():
    write_inputs()
    yield "odd", qdsl.read_table("odd.csv", **ODD).head(3)
    yield "sheet", qdsl.read_table(path="book.xlsx", sheet="second").tail(2)
    yield "plain", qdsl.read_table("rows.csv").head(2)


def command(*arguments):
    """The exit status and the output of the `qdsl` command, run in this process."""
    with contextlib.redirect_stdout(io.StringIO()) as out:
        return main(arguments), out.getvalue()


def command_line():
    write_inputs()
    odd = [part for name, value in ODD.items() for part in (f"--{name}", str(value))]
    model, work = f"y ~ x1 + x2 + größe | {TWO}", ("--jobs", "1", "--no-progress")

    def output(*arguments):
        status, out = command(*arguments)
        assert status == 0
        return out

    def document(*arguments):
        found = json.loads(output("fit", *arguments, "--format", "json"))
        return found | {"gap": found["gap"] < 1e-8, "warnings": type(found["warnings"]).__name__}

    yield "json", document(model, "odd.csv", *odd, *work, "--se", "ker", "--level", "0.9")
    sparse = f"y ~ local(x1:x6) | {TWO}, {FEW}"
    yield "split", document(sparse, "rows.csv", "--split", "--cluster", "site", "--draws", "20")
    saving = ("--save", "m.qfit", "--include-data", "--progress")
    out = output("fit", model, "book.xlsx", "--sheet", "2", "--format", "csv", *saving)
    yield "csv", pd.read_csv(io.StringIO(out))
    yield (
        "text",
        "x1" in output("fit", "y ~ x1", "rows.csv", "--format", "text", "--report", "r.html"),
    )
    yield "report", "<html" in Path("r.html").read_text(encoding="utf-8")
    yield "predict", pd.read_csv(io.StringIO(output("predict", "m.qfit", "odd.csv", *odd))).head(3)
    output("predict", "m.qfit", "tabs.tsv", "--tau", "0.73", "--rearrange", "--out", "p.csv")
    yield "out", pd.read_csv("p.csv").head(3)
    output("predict", "m.qfit", "tabs.tsv", "--out", "p.txt")
    yield "out with another suffix", pd.read_csv("p.txt").head(3)
    yield "explain", "x1" in output("explain", model, "odd.csv", *odd)
    Path("one.json").write_text('{"data": "rows.csv", "models": {"m": {"formula": "y ~ x1"}}}')
    yield "run", "x1" in output("run", "one.json", *work)
    yield "mistake", command("fit", "y ~ absent", "rows.csv")[0]
    yield "scheduler", ["--scheduler" in output(name, "--help") for name in ("fit", "run")]


def running(name):
    """A script or a config beside this file: its fits, its tables and the names of its files."""
    write_inputs()
    shutil.copy(HERE / name, name)
    with contextlib.redirect_stdout(io.StringIO()):
        fits = qdsl.run(path=name, n_jobs=1, progress=False, scheduler=None)
    for label, fit in fits.items():
        yield label, fit.coef()
    files = sorted(path for path in Path("out").rglob("*") if path.is_file())
    yield "files", {path.as_posix(): path.stat().st_size > 0 for path in files}
    for path in files:
        if path.suffix == ".csv":
            yield path.relative_to("out").as_posix(), pd.read_csv(path).head(8)


def script():
    Path("out").mkdir()
    yield from running("script.qdsl")


def pickled(value):
    return pickle.dumps(value, protocol=4)


def forms(name, fit, has_rows=True):
    """A fit as a file and as a pickle, without its rows and with them."""
    fit.save("bare.qfit")
    yield f"{name}.bare.qfit", Path("bare.qfit").read_bytes()
    yield f"{name}.bare.pickle", pickled(qdsl.load("bare.qfit"))
    if has_rows:
        fit.save("rows.qfit", include_data=True)
        yield f"{name}.rows.qfit", Path("rows.qfit").read_bytes()
        yield f"{name}.rows.pickle", pickled(fit)


def saved_files():
    for name, formula in KINDS.items():
        yield from forms(name, qdsl.fit(formula, rows()))
    for name, model, _, _ in estimators():
        yield f"estimator {name}.pickle", pickled(model)
    yield "estimator unfitted.pickle", pickled(qdsl.QuantileModel(tau=0.31))
    yield "parsed.pickle", pickled({name: qdsl.parse(text) for name, text in KINDS.items()})


PROGRAMS = {
    **{f"fit {name}": partial(fitting, formula) for name, formula in FORMULAS.items()},
    **{
        program.__name__: program
        for program in (
            *(keywords, methods, inference, splits, scikit_learn, datasets),
            *(reading, command_line, script),
        )
    },
    "toml": partial(running, "config.toml"),
    "yaml": partial(running, "config.yaml"),
}


def plain(value):
    """`value` as JSON. A table becomes its columns, so that a later release may add to them."""
    if isinstance(value, pd.DataFrame):
        return {
            "(index)": plain(value.index),
            **{_label(k): plain(v.array) for k, v in value.items()},
        }
    if isinstance(value, pd.Series):
        return {"(index)": plain(value.index), "(values)": plain(value.array)}
    if isinstance(value, dict):
        return {key: plain(item) for key, item in value.items()}
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, float):
        return float(f"{value:.10g}") if np.isfinite(value) else str(value)
    if value is None or isinstance(value, str | int):
        return value
    return [plain(item) for item in value]


def _label(name):
    return f"{name:.7g}" if isinstance(name, float) else str(name)
