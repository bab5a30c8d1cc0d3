"""Groups, candidate curves and composed lassos: what they find, and how long they take.

python -m benchmarks.composed groups --runs 200
python -m benchmarks.composed curves --runs 200
python -m benchmarks.composed waves --runs 200
python -m benchmarks.composed speed
"""

import argparse
import shutil
import subprocess
import tempfile
import time
import warnings
from functools import partial

import numpy as np
import pandas as pd

import qdsl
from benchmarks.curves.designs import four_among_many
from qdsl.compiler.curve_reading import form_of
from qdsl.methods.scoring import check_loss

SIZE = 5  # columns in a set


def correlated(random, n, p):
    x = random.standard_normal((n, p))
    for j in range(1, p):
        x[:, j] = 0.5 * x[:, j - 1] + 0.75**0.5 * x[:, j]
    return x


def table(x, **more):
    return pd.DataFrame(x, columns=[f"x{j + 1}" for j in range(x.shape[1])]).assign(**more)


def sets_of(p):
    return {f"set{k + 1}": [f"x{SIZE * k + j + 1}" for j in range(SIZE)] for k in range(p // SIZE)}


def groups(seeds, options):
    """200 rows and 100 sets. The signal fills three sets, or is one column in each of three."""
    n, p, rows = 200, 500, []
    slopes = {"in sets": np.zeros(p), "scattered": np.zeros(p)}
    slopes["in sets"][:15] = np.tile([0.6, -0.4, 0.5, 0.3, -0.5], 3)
    slopes["scattered"][[0, 50, 100]] = 0.7
    models = {"groups": ("by_set(.)", {"sets": sets_of(p)}), "columns": (".", {})}
    for seed in seeds:
        random = np.random.default_rng(seed)
        x, noise = correlated(random, 6 * n, p), random.standard_t(3, 6 * n)
        for signal, slope in slopes.items():
            data = table(x, y=x @ slope + noise)
            truth = set(data.columns[np.flatnonzero(slope)])
            for name, (terms, more) in models.items():
                fit = qdsl.fit(f"y ~ global({terms})", data[:n], n_jobs=1, **more, **options)
                residuals = data.y[n:].to_numpy() - np.ravel(fit.predict(data[n:]))
                loss = check_loss(residuals[None], np.array([0.5])).mean()
                chosen = set(fit.selected)
                found = len(chosen & truth) / len(truth)
                rows.append((signal, name, loss, found, len(chosen - truth)))
    columns = ["signal", "model", "held-out loss", "share found", "false columns"]
    results = pd.DataFrame(rows, columns=columns).groupby(["signal", "model"])
    print(results.agg(["mean", "sem"]).round(3).to_string())


def lines_and_curves(seed):
    random = np.random.default_rng(seed)
    x = random.uniform(size=(400, 200))
    y = 2 * x[:, 0] - 2 * x[:, 1] + np.sin(2 * np.pi * x[:, 2]) + 8 * (x[:, 3] - 0.5) ** 2
    return table(x, y=y + random.standard_normal(400))


def curves(seeds, options, design=lines_and_curves, lines=2):
    """400 rows and 200 candidate curves. Four matter, and the first `lines` are straight."""
    truth, rows = {f"x{j + 1}": "linear" if j < lines else "curved" for j in range(4)}, []
    for seed in seeds:
        record = qdsl.fit("y ~ global(s(x1:x200))", design(seed), n_jobs=1, **options)._record
        forms = {name: form_of(record, each) for name, each in record.recipe.splines.items()}
        present = {name: form for name, form in forms.items() if form != "absent"}
        classed = all(present.get(name) == form for name, form in truth.items())
        rows.append((truth.keys() <= present.keys(), classed, present == truth))
    columns = ["all four found", "and rightly classed", "and nothing else"]
    print(pd.DataFrame(rows, columns=columns).mean().to_string())


def seconds(work, repeats):
    times = []
    for _ in range(repeats + 1):
        start = time.process_time()
        result = work()
        times.append(time.process_time() - start)
    return min(times[1:]), result


def speed(repeats):
    """200 rows and 2,000 columns, with paths of 50 lambdas."""
    random, n, p = np.random.default_rng(0), 200, 2000
    x = correlated(random, n, p)
    x = (x - x.mean(0)) / x.std(0, ddof=1)
    y = x[:, :15] @ np.tile([0.6, -0.4, 0.5, 0.3, -0.5], 3) + random.standard_t(3, n)
    data, weights = table(x, y=y), {f"x{j + 1}": random.uniform(0.7, 1.4) for j in range(p)}

    def lasso(terms, **more):
        options = {"penalty": "lasso", "tau": [0.25, 0.5, 0.75], "n_jobs": 1, **more}
        return seconds(lambda: qdsl.fit(f"y ~ {terms}", data, **options), repeats)[0]

    plain = lasso("global(.)")
    blocks = lasso("global(x1:x1000) + global(x1001:x2000, multiplier=1.5)")
    weighted = lasso("global(.)", penalty_weights=weights)
    print(f"cross-validated lasso: {plain:.2f} s")
    print(f"two blocks: {blocks / plain:.2f} times that; weights: {weighted / plain:.2f} times")

    def norms(slopes):
        return np.linalg.norm(slopes.reshape(-1, SIZE), axis=1)

    top = norms(x.T @ (0.5 - (y < np.median(y)))).max() / SIZE**0.5 / n
    lambdas = np.geomspace(top, 0.1 * top, 50)
    options = {"sets": sets_of(p), "lambda_": lambdas, "standardize": False, "tune": "bic"}
    formula = "y ~ global(by_set(.)) | penalty=lasso"
    ours, fit = seconds(lambda: qdsl.fit(formula, data, n_jobs=1, **options), repeats)
    print(f"group lasso: {ours:.2f} s for {len(fit.path)} lambdas, gap {fit._record.gap:.0e}")
    if not shutil.which("Rscript"):
        return
    theirs, coefficients = conquer(x, y, lambdas, repeats)

    def objective(b, lambda_):
        return np.abs(y - b[0] - x @ b[1:]).mean() / 2 + lambda_ * SIZE**0.5 * norms(b[1:]).sum()

    excess = max(
        objective(b, lambda_) / objective(fit.coef(lambda_=lambda_).to_numpy().ravel(), lambda_)
        for b, lambda_ in zip(coefficients, lambdas, strict=True)
    )
    print(
        f"conquer: {theirs:.2f} s, {theirs / ours:.1f} times ours; {excess - 1:.0%} above at worst"
    )


def conquer(x, y, lambdas, repeats):
    (n, p), listed = x.shape, ",".join(map(str, lambdas[::-1]))
    with tempfile.NamedTemporaryFile() as file:
        np.c_[y, x].T.tofile(file.name)
        code = f"""library(conquer)
        d <- matrix(readBin("{file.name}", "double", {n * (p + 1)}), {n}); best <- Inf
        for (run in 1:{repeats}) best <- min(best, sum(system.time(
          f <- conquer.reg(d[, -1], d[, 1], lambda = c({listed}), kernel = "uniform",
                           penalty = "group", group = rep(1:{p // SIZE}, each = {SIZE})))[1:2]))
        cat(best, f$coeff[, {len(lambdas)}:1])"""
        output = subprocess.run(["Rscript", "-e", code], capture_output=True, text=True, check=True)
    numbers = np.array(output.stdout.split(), float)
    return numbers[0], numbers[1:].reshape(len(lambdas), -1)


STUDIES = {
    "groups": groups,
    "curves": curves,
    "waves": partial(curves, design=four_among_many, lines=1),
}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("study", choices=[*STUDIES, "speed"])
    parser.add_argument("--runs", type=int, default=200, help="seeds; `speed` repeats at most 3")
    parser.add_argument("--first-seed", type=int, default=10_000)
    parser.add_argument("--penalty", default="alasso")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", qdsl.QdslWarning)
    if arguments.study == "speed":
        return speed(min(arguments.runs, 3))
    seeds = range(arguments.first_seed, arguments.first_seed + arguments.runs)
    return STUDIES[arguments.study](seeds, {"penalty": arguments.penalty})


if __name__ == "__main__":
    main()
