import numpy as np
import pytest

from qdsl.ir.penalties import Fused
from qdsl.methods.penalties.fused import FusedPath, needs_lasso_start
from qdsl.methods.penalties.path import Setting
from qdsl.methods.problem import Problem
from qdsl.methods.task import Levels, Task
from qdsl.solvers.program import Costs
from tests.real_data import r_data

PENALTIES = [Fused("lasso"), Fused("sup"), Fused("sup", differences=False)]

# Jiang, Bondell and Wang, Table 3, the blocks tuned by BIC.
TABLE_3 = {
    "lasso": {
        "fhe2": [0.0] * 9,
        "gedy2": [-0.35, -0.28] + [0.0] * 7,
        "Iy2": [0.62] * 7 + [0.61] * 2,
        "ttrad2": [0.39] * 4 + [0.70] * 5,
    },
    "sup": {"fhe2": [0.0] * 9, "gedy2": [-0.12] * 9, "Iy2": [0.63] * 9, "ttrad2": [0.60] * 9},
}


def make_task(n=101, p=6, unit=1.0, backend="highs", taus=(0.25, 0.5, 0.75)):
    rng = np.random.default_rng(0)
    X = np.c_[np.ones(n), rng.uniform(size=(n, p - 1))]
    y = 4 * X[:, 1] + 4 * X[:, 2] + X[:, 2] * rng.normal(size=n)
    problem = Problem.of(X, unit * y, penalised=~np.isin(np.arange(p), [0, 3]))
    return Task(problem, Levels.of(np.array(taus)), backend)


def lasso(task):
    return task.solver().solve(task.levels.taus, Costs.of(0.1 * task.problem.penalised, 3))


def best_by_bic(path, n):
    return min(
        map(path.fit, map(Setting, path.values())),
        key=lambda fit: np.log(fit.solution.loss).sum() + fit.degrees * np.log(n) / (2 * n),
    )


@pytest.mark.parametrize("norm", ["lasso", "sup"])
def test_the_growth_data_give_the_published_coefficients(norm):
    data = r_data("quantreg", "barro")
    y = 100 * data.pop("y.net").to_numpy()
    X = np.c_[np.ones(len(y)), (data - data.mean()) / data.std()]
    problem = Problem.of(X, y, penalised=np.arange(14) > 0)
    task = Task(problem, Levels.of(np.arange(1, 10) / 10), "highs")
    best = best_by_bic(FusedPath(task, Fused(norm), True, lasso), len(y))
    values = best.solution.dense(14) / problem.scale
    for name, published in TABLE_3[norm].items():
        np.testing.assert_allclose(values[:, 1 + data.columns.get_loc(name)], published, atol=0.06)


@pytest.mark.parametrize("penalty", PENALTIES)
def test_budgets_run_from_the_empty_model_to_the_unpenalised_fit(penalty):
    task = make_task()
    path = FusedPath(task, penalty, True, lasso)
    budgets = path.values()
    assert budgets[-1] == 4 * (5 if penalty.norm == "lasso" else 1 + penalty.differences)
    empty, full = path.fit(Setting(budgets[0])), path.fit(Setting(budgets[-1]))
    assert empty.solution.columns.tolist() == [0, 3] and empty.degrees == 0
    assert len(set(empty.solution.values[:, 1])) == 3
    assert full.solution.loss == pytest.approx(task.refit(np.arange(6)).loss)
    assert full.degrees == 12 and full.details == {"budget": budgets[-1]}


@pytest.mark.parametrize("backend", ["simplex", "highs", "cvxpy"])
@pytest.mark.parametrize("penalty", PENALTIES)
def test_the_first_lambda_only_just_empties_the_model(penalty, backend):
    path = FusedPath(make_task(backend=backend), penalty, False, lasso)
    first = path.values()[0]
    assert path.fit(Setting(first)).degrees == 0
    assert path.fit(Setting(0.99 * first)).degrees > 0


@pytest.mark.parametrize("by_budget", [True, False])
@pytest.mark.parametrize("penalty", PENALTIES)
def test_the_unit_of_y_changes_no_model_on_the_path(penalty, by_budget):
    def models(unit):
        path = FusedPath(make_task(unit=unit), penalty, by_budget, lasso)
        fits = map(path.fit, map(Setting, path.values()))
        return [(fit.degrees, (fit.solution.dense(6) != 0).tolist()) for fit in fits]

    assert models(1e-6) == models(1.0) == models(1e6)


@pytest.mark.parametrize("penalty", PENALTIES)
def test_wide_data_start_from_the_lasso(penalty):
    task = make_task(p=150)
    assert needs_lasso_start(task.problem) and not needs_lasso_start(make_task().problem)
    path = FusedPath(task, penalty, True, lasso)
    assert path.columns.tolist() == sorted({0, 3, *lasso(task).columns})
    assert {1, 2} <= set(best_by_bic(path, 101).solution.columns)


@pytest.mark.parametrize("backend", ["simplex", "highs", "cvxpy"])
@pytest.mark.parametrize("by_budget", [True, False])
def test_a_first_stage_that_keeps_nothing_leaves_one_model(by_budget, backend):
    task = make_task(p=150, backend=backend)
    path = FusedPath(task, Fused(), by_budget, lambda task: task.refit(task.problem.free))
    assert path.values().tolist() == [0]
    assert path.fit(Setting(0.0)).solution.columns.tolist() == [0, 3]


@pytest.mark.parametrize("penalty", PENALTIES)
def test_at_one_level_all_are_the_adaptive_lasso(penalty):
    task = make_task(taus=[0.5])
    weights = task.problem.penalised / np.abs(task.refit(np.arange(6)).values[0])
    expected = task.solver().solve(task.levels.taus, Costs.of(0.01 * weights, 1))
    fit = FusedPath(task, penalty, False, lasso).fit(Setting(0.01))
    np.testing.assert_allclose(fit.solution.dense(6), expected.dense(6), rtol=1e-8)
