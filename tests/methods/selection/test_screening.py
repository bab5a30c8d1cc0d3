import numpy as np
import pytest
from scipy.stats import rankdata
from sklearn.linear_model import QuantileRegressor

from qdsl.ir.penalties import Screen
from qdsl.methods.problem import Problem
from qdsl.methods.selection.screening import screen
from qdsl.methods.task import Levels, Task

METHODS = ["marginal", "l0"]
N, P = 201, 40


def make_data():
    rng = np.random.default_rng(0)
    return np.c_[np.ones(N), rng.normal(size=(N, P - 1))], rng.normal(size=N)


def keep(X, y, method, size, levels=None, **options):
    problem = Problem.of(X, y, penalised=np.arange(P) > 1, **options)
    levels = levels or Levels.of(np.linspace(0.2, 0.8, 13), True)
    return screen(Task(problem, levels), Screen(method, size)).tolist()


def test_marginal_ranks_as_separate_cubic_fits_do():
    X, y = make_data()

    def score(x):
        basis = (rankdata(x)[:, None] / N) ** [1, 2, 3]
        fitted = QuantileRegressor(quantile=0.3, alpha=0).fit(basis, y).predict(basis)
        return np.mean((fitted - np.quantile(y, 0.3, method="inverted_cdf")) ** 2)

    ranked = 2 + np.argsort([-score(x) for x in X.T[2:]])
    for size in (3, 15):
        assert keep(X, y, "marginal", size, Levels.of([0.3])) == [0, 1, *sorted(ranked[:size])]


def test_marginal_sees_curves_and_spread():
    X, noise = make_data()
    assert keep(X, X[:, 7] ** 2 + 0.5 * noise, "marginal", 1) == [0, 1, 7]
    assert keep(X, np.exp(X[:, 9]) * noise, "marginal", 1) == [0, 1, 9]


def test_l0_sees_a_column_that_is_marginally_silent():
    X, noise = make_data()
    X[:, 7] += X[:, 9]
    assert keep(X, 3 * (X[:, 7] - X[:, 9]) + noise, "l0", 2) == [0, 1, 7, 9]


@pytest.mark.parametrize("method", METHODS)
def test_factors_stay_whole_and_coarse_columns_work(method):
    X, noise = make_data()
    X[:, 10:13] = np.arange(N)[:, None] % 4 == [1, 2, 3]
    X[:, 20], X[:, 21], X[:, 22] = X[:, 20] > 0, np.sign(X[:, 21].round()), 7.0
    term_of = np.arange(P)
    term_of[10:13] = 10
    y = 3 * X[:, 11] + 3 * X[:, 20] + 2 * X[:, 21] + noise
    assert keep(X, y, method, 3, term_of=term_of) == [0, 1, 10, 11, 12, 20, 21]
    assert keep(X, y, method, 35, term_of=term_of) == [j for j in range(P) if j != 22]
    assert keep(X, y, method, 36, term_of=term_of) == list(range(P))


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("unit", [1e-6, 1e6])
def test_units_change_nothing(method, unit):
    X, noise = make_data()
    y = X[:, 5] + noise
    expected = keep(X, y, method, 10)
    X[:, 3:20] /= unit
    assert keep(X, unit * y, method, 10) == expected


@pytest.mark.parametrize("method", METHODS)
def test_weights_decide_which_rows_count(method):
    X, noise = make_data()
    first = np.arange(N) < 100
    y = 3 * np.where(first, X[:, 5], X[:, 6]) + noise
    assert keep(X, y, method, 1, weights=first + 0.01) == [0, 1, 5]
    assert keep(X, y, method, 1, weights=1.0 * ~first) == [0, 1, 6]


@pytest.mark.parametrize("method", METHODS)
def test_censoring_times_are_not_taken_for_events(method):
    X, noise = make_data()
    time, censoring = X[:, 5] + 0.3 * noise, 4 * X[:, 6]
    y, event = np.minimum(time, censoring), 1.0 * (time <= censoring)
    assert keep(X, y, method, 1) == [0, 1, 6]
    assert keep(X, y, method, 1, event=event) == [0, 1, 5]
