import pickle

import numpy as np
import pytest

import qdsl
from qdsl.datasets import zheng2015
from qdsl.ir.penalties import L0
from qdsl.methods.penalties.path import Setting
from qdsl.methods.penalties.subset import SubsetPath
from qdsl.methods.problem import Problem
from qdsl.methods.task import Levels, Task

TAUS = np.linspace(0.1, 0.9, 9)
TRUE_COLUMNS = [0, 1, 2, 5, 8, 12, 16]


def setup_one(p=300):
    data = zheng2015("I", p=p).data
    y = data.pop("y").to_numpy()
    return np.c_[np.ones(len(y)), data], y


def make_task(X, y, **options):
    options.setdefault("penalised", np.arange(X.shape[1]) > 0)
    return Task(Problem.of(X, y, **options), Levels.of(TAUS, True), "highs")


def best_by_ebic(task):
    path, n = SubsetPath(task, L0()), task.problem.n
    charge = np.log(task.problem.n_candidates) / 2 * np.log(n) / n
    size = min(
        path.values(), key=lambda s: np.log(path.fit(Setting(s)).solution.loss.mean()) + s * charge
    )
    return path.fit(Setting(size))


def test_ebic_finds_the_true_model():
    task = make_task(*setup_one())
    best = best_by_ebic(task)
    assert best.solution.columns.tolist() == TRUE_COLUMNS
    assert best.details["converged"] == 1 and best.details["iterations"] > 0
    assert np.isnan(best.lambda_) and np.isnan(best.solution.gap)
    r = task.problem.sample.y - best.solution.fitted(task.problem.sample.X)
    np.testing.assert_allclose(best.solution.loss, (r * (TAUS[:, None] - (r < 0))).mean(axis=1))
    np.testing.assert_allclose(best.solution.loss, task.refit(TRUE_COLUMNS).loss, rtol=0.02)


def test_pure_noise_gives_the_empty_model():
    X, _ = setup_one()
    y = np.random.default_rng(5).standard_t(3, len(X))
    assert best_by_ebic(make_task(X, y)).solution.columns.tolist() == [0]


@pytest.mark.parametrize("unit", [1e-6, 1e6])
def test_units_change_no_model_on_the_path(unit):
    X, y = setup_one()
    plain = SubsetPath(make_task(X, y), L0())
    X[:, 2] /= unit
    scaled = SubsetPath(make_task(X, unit * y), L0())
    assert scaled.bandwidth == pytest.approx(unit * plain.bandwidth, rel=1e-3)
    for size in plain.values():
        assert np.array_equal(
            scaled.fit(Setting(size)).solution.columns, plain.fit(Setting(size)).solution.columns
        )


def test_the_bandwidth_follows_the_noise_and_not_the_signal():
    X, y = setup_one()
    task = make_task(X, y + 1000 * X[:, 1])
    assert 0.5 < SubsetPath(task, L0(bandwidth=1.0)).bandwidth < 2
    assert best_by_ebic(task).solution.columns.tolist() == TRUE_COLUMNS


def test_without_standardising_the_data_units_count():
    X, y = setup_one()
    X[:, 5] *= 1e-3
    path = SubsetPath(make_task(X, y, standardize=False), L0(bandwidth=0.4))
    assert path.bandwidth == 0.4
    assert 5 not in path.fit(Setting(3)).solution.columns
    assert 5 in SubsetPath(make_task(X, y), L0()).fit(Setting(3)).solution.columns


def test_rows_without_weight_are_ignored():
    X, y = setup_one()
    weights = 1.0 * (np.arange(200) >= 30)
    dropped = SubsetPath(make_task(X[30:], y[30:]), L0()).fit(Setting(6)).solution
    spoiled = np.where(weights, y, 100 * X[:, 40])
    weighted = SubsetPath(make_task(X, spoiled, weights=weights), L0()).fit(Setting(6)).solution
    assert weighted.columns.tolist() == dropped.columns.tolist()
    np.testing.assert_allclose(weighted.loss, dropped.loss, rtol=1e-3)


@pytest.mark.parametrize(
    ("penalty", "p", "sizes"),
    [
        (L0(), 30, range(16)),
        (L0(), 4, range(5)),
        (L0(size=3), 30, [3]),
        (L0(size=50), 30, [30]),
        (L0(max_size=2), 30, range(3)),
    ],
)
def test_sizes(penalty, p, sizes):
    X, y = setup_one()
    path = SubsetPath(make_task(X[:, : p + 1], y), penalty)
    assert path.values().tolist() == list(sizes)
    assert len(path.fit(Setting(sizes[-1])).solution.columns) == 1 + sizes[-1]


def test_a_model_may_have_no_free_column():
    X, y = setup_one()
    task = make_task(X[:, 1:], y, penalised=np.ones(300, bool), has_intercept=False)
    path = SubsetPath(task, L0())
    assert len(path.fit(Setting(0)).solution.columns) == 0
    assert path.fit(Setting(1)).solution.columns.tolist() == [4]


def test_on_tall_data_the_path_ends_early_with_the_same_winner():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(2000, 16))
    data = {f"x{j}": X[:, j] for j in range(16)}
    data["y"] = X[:, :4] @ [1, 0.5, 0.2, 0.12] + rng.standard_t(3, 2000)
    short, whole = (
        qdsl.fit("y ~ . | tau=c(0.3, 0.7)", data, penalty=penalty)
        for penalty in ("l0", "l0(max_size=16)")
    )
    assert len(short.selected) < len(short._record.path.coefficients) < 10
    assert short.coef().equals(whole.coef())
    assert pickle.loads(pickle.dumps(short)).path.equals(whole.path)
    assert short.path.equals(whole.path) and len(whole.path) == 17
