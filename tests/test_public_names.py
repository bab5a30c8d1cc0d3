"""A public name has to keep working, so each new one is a decision."""

import pytest

import qdsl

PUBLIC = {
    "qdsl": (
        qdsl,
        "Fit QdslError QdslWarning QuantileModel Study anova compare datasets explain fit join "
        "load parse read_table run scan stability study table to_cvxpy update validate",
    ),
    "datasets": (qdsl.datasets, "Simulation jiang2014 sherwood2016 zheng2015 zheng2018"),
    "Simulation": (qdsl.datasets.jiang2014(), "coef data quantile stand_in support"),
}
OF_A_FIT = (
    "coef contrast debiased distribution effects evidence fitted formula gap glance inputs "
    "lambda_ model n_obs path plot predict "
    "predict_interval predictions report residuals save score selected simulate smooth "
    "summary taus test test_constant tidy validate vcov"
)


def public(owner):
    return sorted(name for name in dir(owner) if not name.startswith("_"))


@pytest.mark.parametrize(("owner", "names"), PUBLIC.values(), ids=PUBLIC)
def test_only_the_intended_names_are_listed(owner, names):
    assert public(owner) == names.split()
    assert all(hasattr(owner, name) for name in names.split())


def test_only_the_intended_attributes_of_a_fit_are_public():
    assert public(qdsl.fit("y ~ x1", qdsl.datasets.jiang2014().data)) == OF_A_FIT.split()
