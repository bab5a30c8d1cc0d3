"""A crash basis changes how a dense program is solved, and never its answer."""

import numpy as np
import pytest

import qdsl
from qdsl.methods.problem import Problem
from qdsl.methods.tuning import refit_scores
from qdsl.solvers.program import Costs
from qdsl.solvers.simplex import SimplexSolver, crash, guess, wide_crash


def dense_problem(kind):
    random = np.random.default_rng(0)
    n, p = (300, 600) if kind == "wide" else (900, 200)
    X = random.normal(size=(n, p))
    if kind == "tied":
        X = (X > 1) * 1.0
    if kind == "correlated":
        X = X + 10 * X[:, :1]
    y = 1e5 * (X[:, :150] @ random.normal(size=150) + random.standard_t(3, n))
    return Problem.of(
        np.column_stack([np.ones(n), X]),
        y.round(-5) if kind == "tied" else y,
        penalised=np.arange(p + 1) > 0,
        weights=random.integers(0, 4, n) * 1.0 if kind == "weighted" else None,
        event=(random.random(n) < 0.9) * 1.0 if kind == "censored" else None,
    )


@pytest.mark.parametrize("method", [crash.Crash, wide_crash.WideCrash])
@pytest.mark.parametrize("kind", ["wide", "tied", "correlated", "weighted", "censored"])
def test_a_path_with_crash_bases_is_the_path_without(monkeypatch, kind, method):
    monkeypatch.setattr("qdsl.solvers.simplex.solver.crash_for", method)
    problem, taus, calls = dense_problem(kind), np.array([0.3, 0.4]), []
    bounds = problem.bounds.starting(0.3, True)

    def path():
        solver = SimplexSolver(problem.sample)
        scale = 0.1 if kind == "correlated" else 1.0
        costs = [Costs.of(scale * each * problem.penalised, 2) for each in (0.0113, 0.0047)]
        return [solver.solve(taus, each, bounds) for each in costs]

    pdhg = guess.pdhg
    for module in (crash, guess):
        monkeypatch.setattr(module, "pdhg", lambda *given: calls.append(1) or pdhg(*given))
    crashed = path()
    assert calls
    monkeypatch.setattr(crash, "DENSE", 10**6)
    for one, other in zip(crashed, path(), strict=True):
        assert one.fallbacks == 0 and one.gap < 1e-9
        assert one.dense(problem.p) == pytest.approx(other.dense(problem.p), abs=1e-3)


@pytest.mark.parametrize("seed", range(3))
def test_the_short_path_of_large_data_ends_at_the_same_choice(monkeypatch, seed):
    random = np.random.default_rng(seed)
    X = random.normal(size=(1500, 20))
    slopes = np.r_[1.0, 0.3, 0.2, 0.15, 0.12, 0.1, np.zeros(14)]
    y = X @ slopes + (1 + 0.2 * X[:, 7].clip(-3, 3)) * random.normal(size=len(X))
    data = {"y": y} | {f"x{j}": column for j, column in enumerate(X.T)}
    formula = "y ~ global(.) | tau in [0.2, 0.8], grid=0.1"
    whole = qdsl.fit(formula, data)
    monkeypatch.setattr(refit_scores, "_LARGE", 0)
    short = qdsl.fit(formula, data)
    assert len(short._record.path.coefficients) < len(whole.path)
    assert (short.selected, short.lambda_) == (whole.selected, whole.lambda_)
    assert short.path.to_numpy() == pytest.approx(whole.path.to_numpy())
