"""A default path goes on until its criterion turns, and a winner at an edge is named."""

import numpy as np
import pandas as pd
import pytest

import qdsl

pytestmark = pytest.mark.filterwarnings("error::qdsl.QdslWarning")

NOISE = 0.4  # the mean check loss of standard normal noise at the median


def correlated(n, p, seed):
    """The signal lies in the small parts by which the columns differ."""
    random = np.random.default_rng(seed)
    shared, own = random.normal(size=(n, 1)), random.normal(size=(n, p))
    data = pd.DataFrame(shared + 0.005 * own).add_prefix("x")
    return data.assign(y=3 * (own[:, 0] - own[:, 1]) + random.normal(size=n))


@pytest.mark.parametrize(("penalty", "p"), [("lasso", 120), ("ridge", 6), ("enet", 6)])
def test_a_path_reaches_a_signal_between_correlated_columns(penalty, p):
    fit = qdsl.fit("y ~ .", correlated(100, p, 0), penalty=penalty)
    assert fit.score(correlated(1000, p, 1)) < 1.25 * NOISE
    assert len(fit.path) > 50


@pytest.mark.parametrize("penalty", ["lasso", "scad"])
@pytest.mark.parametrize("p", [10, 80])
def test_a_column_in_large_units_does_not_end_the_path(penalty, p):
    random = np.random.default_rng(0)
    data = pd.DataFrame(random.normal(size=(100, p))).add_prefix("x")
    data = data.assign(y=data.x1 - data.x2 + random.normal(size=100), x9=1e5 * data.x9)
    fit = qdsl.fit("y ~ . | standardize=false", data, penalty=penalty)
    assert {"x1", "x2"} <= set(fit.selected)


def test_an_elastic_net_with_a_small_lasso_part_starts_empty(mixed):
    sizes = qdsl.fit("y ~ x1..x8 | penalty=enet(l1=0.001), tune=bic", mixed).path["size"]
    assert sizes[0] == 0 < sizes[1]


def test_best_subsets_go_past_their_default_size():
    random = np.random.default_rng(0)
    data = pd.DataFrame(random.normal(size=(200, 30))).add_prefix("x")
    data["y"] = data.iloc[:, :18].sum(axis=1) + 0.3 * random.normal(size=200)
    assert qdsl.fit("y ~ . | penalty=l0", data).selected == list(data.columns[:18])


def test_a_path_that_has_turned_is_not_extended(mixed):
    assert len(qdsl.fit("y ~ x1..x8 | penalty=lasso", mixed).path) == 50


@pytest.mark.parametrize(
    ("edge", "words", "wider"),
    [
        ("lasso, lambda=c(0.3, 0.2)", "smallest `lambda`", "lasso, lambda=c(0.3, 0.2, 0.05, 1e-3)"),
        ("lasso, lambda=c(1e-2, 1e-3)", "largest `lambda`", "lasso, lambda=c(1, 0.08, 2e-2, 1e-2)"),
        ("l0(max_size=1)", "larger `max_size`", "l0(max_size=8)"),
        ("supnorm(budget=c(0.2, 0.5))", "largest `budget`", "supnorm(budget=c(0.2, 0.5, 2, 8))"),
    ],
)
def test_a_winner_at_an_edge_warns_and_a_wider_grid_does_better(mixed, edge, words, wider):
    formula = "y ~ x1..x8 | tau=c(0.4, 0.6), tune=bic, penalty="
    with pytest.warns(qdsl.QdslWarning, match=f"edge of its grid.*{words}"):
        narrow = qdsl.fit(formula + edge, mixed)
    assert qdsl.fit(formula + wider, mixed).path.criterion.min() < narrow.path.criterion.min()


def test_an_empty_or_unpenalised_winner_has_nothing_beyond_it(mixed):
    assert qdsl.fit("k ~ x1..x8 | penalty=lasso, tune=bic, lambda=c(1, 0.01)", mixed).lambda_ == 1
    assert qdsl.fit("y ~ x1 + x2 | penalty=lasso, lambda=c(1, 1e-6)", mixed).lambda_ == 1e-6


def test_a_criterion_that_never_turns_warns(wide):
    with pytest.warns(qdsl.QdslWarning, match="the largest model that it may choose"):
        qdsl.fit("k ~ x1..x90 | penalty=lasso, tune=aic", wide)


@pytest.mark.parametrize(
    ("terms", "words"),
    [
        ("global(x1 + x2) + global(x3:x8, multiplier=c(0.01, 0.1))", "largest .* of block 2"),
        ("global(x1 + x2, multiplier=c(10, 100)) + global(x3:x8)", "smallest .* of block 1"),
    ],
)
def test_a_multiplier_at_the_edge_of_its_grid_is_named(mixed, terms, words):
    with pytest.warns(qdsl.QdslWarning, match=words):
        qdsl.fit(f"y ~ {terms} | penalty=lasso, tune=bic", mixed)


def test_an_extended_path_is_the_one_that_its_lambdas_give(mixed):
    data = mixed.assign(x8=1e5 * mixed.x8)
    formula = "y ~ x1..x8 | penalty=lasso, tune=bic, standardize=false"
    path = qdsl.fit(formula, data).path
    assert len(path) > 50
    pd.testing.assert_frame_equal(path, qdsl.fit(formula, data, lambda_=list(path["lambda"])).path)
