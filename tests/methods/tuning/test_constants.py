"""The papers' free constants, and the forms of cross-validation."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose

import qdsl

pytestmark = pytest.mark.filterwarnings("ignore:.*edge of its grid")

LASSO = "y ~ x1..x8 | penalty=lasso, "


@pytest.mark.parametrize(
    "option",
    [
        "tune=gic(path, phi=0.05, pool=integral)",
        "tune=ebic(C=log(p)/2)",
        "tune=pivotal(c=2, alpha=0.05)",
        "tune=cv(folds=5, repeats=3, rule=one_se)",
        "tune=cv(folds=`study site`)",
        "refit=union",
    ],
)
def test_an_option_prints_as_it_was_written(option):
    assert str(qdsl.parse(f"y ~ x | {option}")) == f"y ~ x | {option}"


def test_criteria_use_the_given_constants(mixed):
    formula, n = LASSO + "tau in [0.3, 0.7], grid=0.2", len(mixed)
    fit = qdsl.fit(formula, mixed, lambda_=0.05)
    residuals = mixed.y.to_numpy()[:, None] - fit.predict(mixed).to_numpy()
    losses = np.maximum(residuals * fit.taus, residuals * (fit.taus - 1)).mean(axis=0)
    size = len(fit.selected)
    expected = {
        "gic(path, phi=0.01)": np.log(losses).mean() + 0.01 * size,
        "gic(path, phi=0.01, pool=integral)": 0.4 * np.log(losses).mean() + 0.01 * size,
        "gic(path, phi=log(p) / n)": np.log(losses).mean() + size * np.log(8) / n,
        "ebic(C=3)": np.log(losses.mean()) + 3 * size * np.log(n) / n,
    }
    for rule, value in expected.items():
        path = qdsl.fit(formula, mixed, lambda_=[0.05, 1.0], tune=rule).path
        assert path.criterion[1] == pytest.approx(value), rule


def test_the_pivotal_lambda_follows_its_factor_and_its_error_rate(mixed):
    def lambda_(rule):
        return qdsl.fit("y ~ x1 | penalty=lasso", mixed, tune=rule).lambda_

    assert lambda_("pivotal(c=2.2)") == pytest.approx(2 * lambda_("pivotal"))
    normal_quantile = 0.6745  # that half of all scores exceed in size
    expected = normal_quantile * 0.5 / np.sqrt(len(mixed))
    assert lambda_("pivotal(c=1, alpha=0.5)") == pytest.approx(expected, rel=0.1)


def test_folds_from_a_column_leave_out_one_group_at_a_time(mixed):
    formula = LASSO + "tau=0.37, standardize=false"
    held = [mixed.g == label for label in "abc"]
    losses = np.array([qdsl.fit(formula, mixed[~h], lambda_=0.05).score(mixed[h]) for h in held])
    sizes = np.sum(held, axis=1)
    mean = np.average(losses, weights=sizes)
    error = np.sqrt(np.average((losses - mean) ** 2, weights=sizes) / 2)
    fit = qdsl.fit(formula, mixed, lambda_=[9, 0.05], tune="cv(folds=g, rule=one_se)")
    for each in (fit, pickle.loads(pickle.dumps(fit))):
        assert_allclose(each.path.loc[1, ["criterion", "std_error"]], [mean, error])
    columns = mixed[["y", "x1", "x2", "g"]]
    assert "g" not in qdsl.fit("y ~ global(.) | tune=cv(folds=g)", columns).evidence().index


def test_one_standard_error_takes_the_largest_lambda_within_it(mixed):
    fit = qdsl.fit(LASSO + "tune=cv(rule=one_se)", mixed)
    path, best = fit.path, fit.path.criterion.idxmin()
    within = path["lambda"][path.criterion <= path.criterion[best] + path.std_error[best]]
    assert fit.lambda_ == within.max() > qdsl.fit(LASSO + "tune=cv", mixed).lambda_


def test_repeats_make_the_loss_depend_less_on_the_seed(mixed):
    def spread(repeats):
        rule = f"tune=cv(repeats={repeats}), lambda=c(1, 0.02)"
        return np.std([qdsl.fit(LASSO + rule, mixed, seed=s).path.criterion[1] for s in range(8)])

    assert spread(16) < spread(1) / 2


@pytest.mark.parametrize("choice", ["tune=gic(path)", "select=forward"])
def test_a_union_refits_every_level_on_the_terms_of_all(choice):
    data = qdsl.datasets.zheng2015("II", n=400, p=10).data
    formula = f"y ~ local(.) | tau=c(0.21, 0.51), {choice}"
    apart, union = (qdsl.fit(formula, data, refit=refit) for refit in (True, "union"))
    assert apart.coef(0.51)["x8"] == 0 != apart.coef(0.21)["x8"]
    plain = qdsl.fit(f"y ~ {' + '.join(apart.selected)} | tau=c(0.21, 0.51)", data).coef()
    assert_allclose(union.coef().loc[plain.index], plain, atol=1e-9)


def test_supnorm_counts_each_nonzero_slope():
    data = qdsl.datasets.jiang2014().data
    formula = "y ~ . | tau=c(0.3, 0.5, 0.7), penalty=supnorm(budget=c(1, 2)), tune=aic"
    fit = qdsl.fit(formula, data)
    slopes = fit.coef().drop("Intercept")
    residuals = data.y.to_numpy()[:, None] - fit.predict(data).to_numpy()
    losses = np.maximum(residuals * fit.taus, residuals * (fit.taus - 1)).sum(axis=0)
    assert slopes[slopes != 0].nunique(axis=1).sum() < np.count_nonzero(slopes)
    expected = np.log(losses).sum() + np.count_nonzero(slopes) / len(data)
    assert fit.path.criterion.min() == pytest.approx(expected)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ("tune=gic(phi=1)", r"gic\(path, phi="),
        ("tune=gic(path, pool=integral)", "needs one choice for an interval"),
        ("tune=cv(folds=g, repeats=2)", "the same in every repeat"),
        ("tune=cv(folds=absent)", "absent"),
        ("tune=cv(folds=g), cluster=event", "one cluster in different folds"),
        ('tune=cv(folds=g), subset=g == "a"', "all rows in one fold"),
        ("tune=pivotal(alpha=5)", "under 1"),
    ],
)
def test_what_has_no_meaning_is_refused(mixed, options, words):
    with pytest.raises(qdsl.QdslError, match=words):
        qdsl.fit(LASSO + options, mixed)
