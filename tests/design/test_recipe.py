import json
import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from qdsl.errors import QdslError
from qdsl.storage.recipes import dump_recipe, load_recipe

FORMULA = (
    "Surv(y, !(x4 > 7)) ~ global(x1 * sex + const(poly(x2, 2))) + I(scale(x3)^2) + age"
    " + s(age, df=5) + poly(x3, 1, raw=true) + offset(-log(x1)) | weights=x4"
)


@pytest.fixture
def built(design, data):
    return design(FORMULA, data, True)


def test_rows_replay_what_was_learned(built, data):
    rows = built.recipe.rows(data.iloc[[5, 2], ::-1].assign(extra="?"), outcome=True)
    assert_allclose(rows.X, built.X[[5, 2]], atol=1e-14)
    assert_allclose(rows.offset, built.offset[[5, 2]])
    for field in ("y", "event", "weights"):
        assert_allclose(getattr(rows.outcome, field), getattr(built.outcome, field)[[5, 2]])


def test_only_the_inputs_are_needed(built, data):
    recipe = built.recipe
    assert sorted(recipe.inputs) == ["age", "sex", "x1", "x2", "x3"]
    assert recipe.response_name == "y"
    assert recipe.rows(data[list(recipe.inputs)]).outcome is None
    for name, outcome in (("x1", False), ("sex", False), ("y", True), ("x4", True)):
        with pytest.raises(QdslError, match=f"no column named `{name}`"):
            recipe.rows(data.drop(columns=name), outcome=outcome)


def test_incomplete_rows_are_flagged(built, data):
    data.loc[1, "sex"], data.loc[2, "x1"], data.loc[3, "y"] = None, np.nan, np.nan
    rows = built.recipe.rows(data[:4])
    assert_array_equal(rows.complete, [True, False, False, True])
    assert_allclose(rows.X, built.X[[0, 3]], atol=1e-14)
    for table in (data.assign(sex=np.nan), data.assign(x1=None), data[:0]):
        rows = built.recipe.rows(table, outcome=True)
        assert rows.X.shape == (0, built.X.shape[1])
        assert not rows.complete.any()


def test_a_new_level_is_named(built, data):
    data.loc[8, "sex"] = "other"
    with pytest.raises(QdslError, match="`sex` has the new level `other` in row 9"):
        built.recipe.rows(data)


def test_levels_match_across_types(design):
    table = {"y": [1, 2, 4, 3, 5], "k": [1, 2, 3, 1, 2], "b": [True, False, True, False, True]}
    recipe = design("y ~ factor(k) + b", table).recipe
    for new in ({"k": [3.0, 1.0], "b": [0, 1]}, {"k": ["3.0", "1"], "b": ["FALSE", "TRUE"]}):
        assert_array_equal(recipe.rows(pd.DataFrame(new)).X, [[1, 0, 1, 0], [1, 0, 0, 1]])


@pytest.mark.parametrize(
    "copy",
    [
        lambda recipe: load_recipe(json.loads(json.dumps(dump_recipe(recipe), allow_nan=False))),
        lambda recipe: pickle.loads(pickle.dumps(recipe)),
    ],
)
def test_round_trip(built, data, copy):
    recipe = copy(built.recipe)
    assert dump_recipe(recipe) == dump_recipe(built.recipe)
    assert_array_equal(recipe.rows(data).X, built.X)
    for field in ("names", "terms", "term_of", "penalised", "shared"):
        assert_array_equal(getattr(recipe.layout, field), getattr(built.recipe.layout, field))


def test_a_recipe_does_not_grow_with_the_rows(design, built, data):
    longer = design(FORMULA, pd.concat([data] * 50), True)
    assert len(pickle.dumps(longer.recipe)) < len(pickle.dumps(built.recipe)) + 100


@pytest.mark.parametrize(
    "damage",
    [
        lambda saved: saved.pop("scales"),
        lambda saved: saved.update(dropped=[999]),
        lambda saved: saved.update(penalised="all"),
        lambda saved: saved["response"].update(value=["call", "system", "y"]),
        lambda saved: saved["predictors"]["variables"].pop(),
        lambda saved: saved["predictors"]["coded"].reverse(),
    ],
)
def test_a_damaged_recipe_is_refused(built, damage):
    saved = dump_recipe(built.recipe)
    damage(saved)
    with pytest.raises((KeyError, TypeError, ValueError)):
        load_recipe(saved)


def test_a_spline_effect_matches_the_design_when_a_column_is_dropped(built, data):
    effect = built.recipe.splines["age"]
    assert len(effect.columns) == 4  # `age` itself takes one of the five
    assert (effect.low, effect.high) == (data.age.min(), data.age.max())
    assert_allclose(effect.basis(data.age), built.X[:, effect.columns])


@pytest.mark.parametrize("degree", [1, 3])
def test_a_spline_continues_along_its_tangent(design, data, degree):
    effect = design(f"y ~ s(age, df=5, degree={degree})", data).recipe.splines["age"]
    for end, outward in ((effect.low, -1), (effect.high, 1)):
        inside, edge, far = effect.basis(end + outward * np.array([-1e-7, 0, 10]))
        assert_allclose((far - edge) / 10, (edge - inside) / 1e-7, atol=1e-5)


def test_a_spline_of_a_mostly_zero_column(design, data):
    data.loc[:21, "age"] = 0.0
    built = design("y ~ s(age, df=6)", data)
    assert np.linalg.matrix_rank(built.X) == 7
    assert built.warnings == ()


def test_a_spline_of_few_values(design, refusal, data):
    built = design("y ~ s(age, df=5)", data.assign(age=[0, 1, 5] * 10))
    assert np.linalg.matrix_rank(built.X) == built.X.shape[1] == 3
    assert "only 3 different values" in built.warnings[0]
    assert "is 4 in every row" in refusal("y ~ s(age)", data.assign(age=4))
