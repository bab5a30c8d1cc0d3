"""Ill-conditioned designs against twins that span the same fits with orthogonal columns."""

import warnings
from fractions import Fraction

import numpy as np
import pandas as pd
import pytest

import qdsl
from qdsl.methods.problem import Problem
from qdsl.solvers.highs import HighsSolver
from qdsl.solvers.program import Costs
from qdsl.solvers.simplex import SimplexSolver

MODELS = [
    "y ~ a + b + c | tau=c(0.2, 0.5)",
    "y ~ a + b + c | tau=c(0.2, 0.5), solver=highs",
    "y ~ a + b + c | tau=0.3, solver=cvxpy",
    "y ~ a + b + c | tau=c(0.4, 0.45, 0.5), noncrossing=true",
    "y ~ a + b + const(c) | tau=c(0.2, 0.5)",
    "y ~ a + b + c | penalty=lasso, lambda=0",
    "y ~ keep(a + b + c) + z | penalty=lasso, lambda=0.01",
    "y ~ keep(a + b + c) + z | penalty=enet, lambda=0.01",
    "y ~ keep(a + b + c) + z | tau=c(0.2, 0.5), penalty=fused(budget=1)",
    "Surv(exp(y), event) ~ a + b + c | tau=c(0.2, 0.4)",
]


def frames(closeness, n=150):
    """Columns that differ by `closeness`, and the orthogonal ones that they are made of."""
    random = np.random.default_rng(3)
    a, b, c, z = random.normal(size=(4, n))
    y = a + b - c + 0.3 * z + 0.2 * random.normal(size=n)
    twin = pd.DataFrame({"y": y, "a": a, "b": b, "c": c, "z": z, "event": random.random(n) < 0.8})
    return twin.assign(b=a + closeness**0.5 * b, c=a + closeness**0.5 * b + closeness * c), twin


@pytest.mark.parametrize("formula", MODELS)
@pytest.mark.parametrize("closeness", [1e-3, 1e-6, 1e-8, 2e-9])
def test_the_fit_is_that_of_the_orthogonal_twin(formula, closeness):
    close, twin = frames(closeness)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "the solution is only within")
        fit = qdsl.fit(formula, close)
    best = qdsl.fit(formula, twin)
    assert fit.score(close) == pytest.approx(best.score(twin), rel=1e-9 + 1e-14 / closeness)
    assert fit.gap < 1e-9 + 1e-14 / closeness


def test_closer_columns_are_not_fitted_in_silence():
    with pytest.warns(qdsl.QdslWarning, match="`c`"):
        qdsl.fit("y ~ a + b + c", frames(1e-10)[0])


@pytest.mark.parametrize(
    ("solver", "n", "seed"),
    [("simplex", 500, 0), ("highs", 500, 0), ("cvxpy", 500, 0)]
    + [("simplex", 40, seed) for seed in range(8)],
)
def test_a_quartic_in_calendar_years_reaches_the_optimum(solver, n, seed):
    random = np.random.default_rng(seed)
    data = pd.DataFrame({"x": random.integers(2000, 2021, n)})
    data["y"] = np.sin((data.x - 2000) / 3) + 0.1 * random.normal(size=n)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "the solution is only within")
        fit = qdsl.fit("y ~ x + I(x^2) + I(x^3) + I(x^4)", data, solver=solver)
    best = qdsl.fit("y ~ poly(x, 4)", data).score(data)
    assert n != 500 or best == pytest.approx(0.05753901, abs=1e-8)  # quantreg's rq
    # `score` adds rounding of its own to terms of 1e10, so the loss is found in exact arithmetic.
    coef = [Fraction(value) for value in fit.coef().iloc[:, 0]]
    fits = (sum(b * x**power for power, b in enumerate(coef)) for x in data.x.tolist())
    loss = sum(abs(Fraction(y) - fitted) for y, fitted in zip(data.y, fits, strict=True)) / (2 * n)
    assert float(loss) / best - 1 <= fit.gap < 1e-4


@pytest.mark.parametrize("solver", [HighsSolver, SimplexSolver])
@pytest.mark.parametrize("lambda_", [0.0, 1e-16])
@pytest.mark.parametrize("closeness", [1e-4, 1e-7, 1e-8, 2e-9, 5e-10])
def test_without_a_twin_the_gap_still_bounds_the_distance(solver, lambda_, closeness):
    def solved(frame, solver, lambda_):
        X = np.column_stack([np.ones(len(frame)), frame[["a", "b", "c"]]])
        problem = Problem.of(X, frame["y"].to_numpy(), penalised=np.arange(4) > 0)
        costs = Costs.of(lambda_ * problem.penalised, 1)
        return solver(problem.sample).solve(np.array([0.5]), costs)

    close, twin = frames(closeness)
    try:
        solution = solved(close, solver, lambda_)
    except qdsl.QdslError as refusal:
        assert "nearly repeat" in refusal.hint
        return
    best = solved(twin, SimplexSolver, 0.0).loss[0]
    assert 1 - best / solution.loss[0] <= solution.gap + 1e-14 / closeness
