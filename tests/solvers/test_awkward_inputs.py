"""Values that once passed a certificate, or an index, that they should not have."""

import os
import pickle
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import qdsl
from qdsl.methods.problem import Problem
from qdsl.solvers.choice import make_solver
from qdsl.solvers.program import Costs
from tests.programs import objective, optimum

TWO = "tau=c(0.37, 0.52)"


@pytest.mark.filterwarnings("ignore::qdsl.QdslWarning")
@pytest.mark.parametrize(
    "model",
    [
        "k + x | tau=0.37",
        f"k + x | {TWO}, noncrossing=true",
        f"k + const(x) | {TWO}",
        f"k + x | {TWO}, penalty=fused, lambda=0.001",
        "k + x | penalty=ridge, lambda=0.001",
        "k + x | penalty=scad, lambda=0.05",
        "k + x | tau=0.37, solver=highs",
        "k + x | tau=0.37, solver=cvxpy",
        "k + s(x, df=4, shape=increasing) | tau=0.37",
        "k + x + factor(g) | tau=0.37",
    ],
)
@pytest.mark.parametrize("fill", [1e9, 1e20, -9.97e36])
def test_a_fill_value_counts_as_any_value_on_its_side(model, fill):
    random = np.random.default_rng(0)
    data = pd.DataFrame(random.normal(size=(600, 2)), columns=["x", "k"])
    data = data.assign(y=data.x + data.k + random.normal(size=600), g=np.arange(600) % 120)
    mild, wild = (
        qdsl.fit("y ~ " + model, data.assign(y=data.y.mask(data.index == 0, value)))
        for value in (np.sign(fill) * 1e3, fill)
    )
    assert wild.coef().to_numpy() == pytest.approx(mild.coef().to_numpy(), abs=1e-5)
    assert wild.gap < 1e-8


def test_a_fill_value_is_pointed_out():
    with pytest.warns(qdsl.QdslWarning, match="in 1 of the rows the response is of size 1e.20"):
        qdsl.fit("y ~ x", {"x": np.arange(9.0), "y": [1, 3, 2, 1e20, 5, 4, 7, 9, 8]})


@pytest.mark.parametrize("backend", ["simplex", "highs"])
def test_far_responses_that_the_fit_reaches_keep_their_values(backend):
    random = np.random.default_rng(0)
    X = np.column_stack([np.ones(60), np.arange(60) < 5, random.normal(size=60)])
    y = 3e6 * X[:, 1] + X[:, 2] + random.normal(size=60)
    y[-1] = -1e7
    sample = Problem.of(X, y, penalised=np.zeros(3, bool)).sample
    solver = make_solver(sample, backend, np.zeros(3, bool), False)
    solution = solver.solve(np.array([0.3]), Costs.of(np.zeros(3), 1))
    least = optimum(sample, 0.3, np.zeros(3))
    assert objective(sample, 0.3, np.zeros(3), solution.dense(3)[0]) == pytest.approx(least, 1e-12)
    assert solution.loss[0] == pytest.approx(least, 1e-12)


@pytest.mark.filterwarnings("ignore::qdsl.QdslWarning")
@pytest.mark.parametrize("penalty", ["fused(lasso)", "fused(sup)", "supnorm"])
def test_a_single_precision_copy_is_fused_as_an_exact_one(penalty):
    random = np.random.default_rng(1)
    data = pd.DataFrame(random.normal(size=(60, 3)), columns=list("abe"))
    data["y"] = data.a - data.b + random.normal(size=60)
    near, alone = (
        qdsl.fit("y ~ . | tau=c(0.25, 0.5, 0.75)", table, penalty=penalty)
        for table in (data.assign(c=data.a.astype("float32").astype(float)), data)
    )
    assert near.gap < 1e-9
    assert near.predict(data.assign(c=data.a)).to_numpy() == pytest.approx(alone.predict(data))


@pytest.mark.parametrize("kind", ["dict", "estimator"])
def test_arrays_may_be_edited_after_the_fit(kind):
    X, y = np.split(np.random.default_rng(0).normal(size=(50, 3)), [2], axis=1)
    if kind == "dict":
        fit = qdsl.fit("y ~ x", {"x": X[:, 0], "y": y[:, 0]})
    else:
        fit = qdsl.QuantileModel().fit(X, y[:, 0]).fit_
    before = fit.residuals()
    X *= 3
    y += 1
    for each in (fit, pickle.loads(pickle.dumps(fit))):
        pd.testing.assert_frame_equal(each.residuals(), before)


def test_faults_at_each_position_change_no_answer_and_break_no_index():
    command = [sys.executable, "-m", "tests.solvers.fault_sweep", "2"]
    plain, root = os.environ | {"NUMBA_DISABLE_JIT": "1"}, Path(__file__).parents[2]
    done = subprocess.run(command, env=plain, cwd=root, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    assert int(done.stdout.split()[-2]) > 100
