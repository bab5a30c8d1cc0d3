"""Models as values: `update`, `fit.model`, and models that were put together by hand."""

import pickle
from dataclasses import replace

import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from sklearn.model_selection import GridSearchCV

import qdsl

TERMS = ["x1", "log(z)", "x1:x2", "s(k)", "factor(g)", "`a b`", "keep(x3:x5)", "(x6 + x7)^2"]
OPTIONS = {
    "tau": ["0.3", "c(0.2, 0.8)"],
    "seed": ["1", "2"],
    "subset": ["(z > 1 | g == 'a')", "!k"],
}
terms = st.lists(st.sampled_from(TERMS), min_size=1, max_size=3).map(" + ".join)


def options(*more):
    values = {name: st.sampled_from([*each, *more]) for name, each in OPTIONS.items()}
    return st.fixed_dictionaries({}, optional=values)


def written(left, right, given):
    listed = ", ".join(f"{name}={value}" for name, value in given.items() if value)
    return f"{left} ~ {right}" + (f" | {listed}" if listed else "")


@settings(max_examples=120)
@given(
    st.sampled_from([(".", "y"), ("", "y"), ("log(.)", "log(y)"), ("Surv(., d)", "Surv(y, d)")]),
    terms,
    st.sampled_from(["{}", "{} + {new}", "{} - {new}", "{new}"]),
    terms,
    options(),
    options(None),
)
def test_update_gives_the_model_of_the_edited_formula(left, old, edit, new, before, after):
    assume(not ("-" in edit and new.startswith("keep")))  # a block cannot be subtracted
    template = f"{left[0]} ~ {edit.format('.', new=new)}"
    edited = written(left[1], edit.format(old, new=new), before | after)
    assert qdsl.update(written("y", old, before), template, **after) == qdsl.parse(edited)


@pytest.mark.parametrize(
    ("old", "change", "new"),
    [
        ("tau in [0.2, 0.8], grid=0.05", {"tau": 0.5}, "tau=0.5"),
        ("tau in [0.2, 0.8], grid=0.05", {"tau": "[0.1, 0.3]"}, "tau in [0.1, 0.3], grid=0.05"),
        ("penalty=lasso, lambda=0.1, refit=true, seed=1", {"penalty": None}, "seed=1"),
        ("penalty=lasso, lambda=0.1", {"penalty": "scad"}, "penalty=scad, lambda=0.1"),
        ("penalty=lasso, lambda=0.1", {"tune": "cv"}, "penalty=lasso, tune=cv"),
        (
            "penalty=lasso, tune=cv, refit=true",
            {"lambda_": 1},
            "penalty=lasso, lambda=1, refit=true",
        ),
    ],
)
def test_only_the_options_that_no_longer_apply_go(old, change, new):
    assert qdsl.update(f"y ~ x | {old}", **change) == qdsl.parse(f"y ~ x | {new}")


def test_an_idle_option_that_is_asked_for_is_still_refused(mixed):
    with pytest.raises(qdsl.QdslError, match="`grid` divides an interval"):
        qdsl.update(qdsl.fit("y ~ x1", mixed), grid=0.1)
    with pytest.raises(qdsl.QdslError, match="did you mean `penalty`"):
        qdsl.update("y ~ x1", penalti=None)
    with pytest.raises(qdsl.QdslError, match="for updating a fit"):
        qdsl.update("y ~ x1", data=mixed)


def test_a_fit_is_updated_on_all_of_its_rows_or_on_others(mixed, tmp_path):
    first = qdsl.fit("y ~ x1", mixed, tau=0.3, subset="z > 1")
    assert first.model == qdsl.parse("y ~ x1", tau=0.3, subset="z > 1")
    second = qdsl.update(pickle.loads(pickle.dumps(first)), ". ~ . + x2", subset=None)
    assert second.coef().equals(qdsl.fit("y ~ x1 + x2 | tau=0.3", mixed).coef())
    second.save(tmp_path / "m.qfit")
    with pytest.raises(qdsl.QdslError, match="needs the training rows"):
        qdsl.update(qdsl.load(tmp_path / "m.qfit"), tau=0.5)
    assert qdsl.update(qdsl.load(tmp_path / "m.qfit"), data=mixed[:50]).n_obs == 50


def test_a_model_built_by_hand_is_checked_like_a_parsed_one(mixed):
    model = qdsl.parse("y ~ global(x1 + x2) | lambda=0.05")

    def edited(**options):
        return replace(model, options=replace(model.options, **options))

    expected = qdsl.fit(model, mixed, penalty="lasso").coef()
    assert qdsl.fit(edited(penalty="lasso"), mixed).coef().equals(expected)
    for bad in (edited(tau=1.5), edited(seed=-1), edited(refit=1), replace(model, terms="x1")):
        with pytest.raises(qdsl.QdslError):
            qdsl.fit(bad, mixed)


def test_a_search_replaces_the_options_of_the_formula(mixed):
    model = qdsl.QuantileModel("y ~ x1 + x2 | penalty=lasso, lambda=100")
    search = GridSearchCV(model, {"penalty": ["ridge", "none"]}, cv=2, error_score="raise")
    assert search.fit(mixed).best_estimator_.fit_.formula == "y ~ x1 + x2 | penalty=none"


def test_a_script_updates_as_python_does(mixed, tmp_path):
    mixed.to_csv(tmp_path / "d.csv", index=False)
    script = tmp_path / "a.R"
    start = """d <- read.csv("d.csv"); cut <- 1
        m <- fit(y ~ x1 | tau in [0.2, 0.8], grid=0.3, seed=2, data=d, subset = g %in% "a")
    """
    script.write_text(f"""{start}
        one <- update(m, tau=0.5, seed=NULL)
        other <- update(m, subset = g != "a")
        every <- update(m, subset = NULL)
        inner <- fit(y ~ x1 | subset = z > cut, data=d)
    """)
    fits = qdsl.run(script)
    assert fits["one"].formula == "y ~ x1 | tau=0.5"
    assert fits["inner"].formula == "y ~ x1 | subset=z > 1"
    sizes = [fits[name].n_obs for name in ("one", "other", "every", "inner")]
    assert sizes == [sum(mixed.g == "a"), sum(mixed.g != "a"), len(mixed), sum(mixed.z > 1)]
    script.write_text(
        start.replace("grid=0.3", "grid=exact, noncrossing=false") + "update(m, data=d['y'])"
    )
    with pytest.raises(qdsl.QdslError, match=r"a\.R:3: no column"):
        qdsl.run(script)
