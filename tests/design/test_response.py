import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from qdsl.design import as_frame
from qdsl.errors import QdslError

TIMES = [2.0, 3.0, 5.0, 7.0]


@pytest.mark.parametrize(
    ("event", "column", "expected"),
    [
        ("e", [0, 1, 1, 0], [0, 1, 1, 0]),
        ("e", [False, True, True, False], [0, 1, 1, 0]),
        ("e", ["FALSE", "TRUE", "TRUE", "FALSE"], [0, 1, 1, 0]),
        ("e", [1.0, 2.0, 2.0, 1.0], [0, 1, 1, 0]),
        ("e", [1, 1, 1, 1], [1, 1, 1, 1]),
        ("e", [2, 2, 2, 2], [1, 1, 1, 1]),
        ("1 - e", [0, 1, 1, 0], [1, 0, 0, 1]),
        ("e == 2", [0, 1, 2, 2], [0, 0, 1, 1]),
        ('e == "dead"', ["dead", "alive", "lost", "dead"], [1, 0, 0, 1]),
        ('e != "alive" & t < 6', ["dead", "alive", "lost", "dead"], [1, 0, 1, 0]),
    ],
)
def test_events(design, event, column, expected):
    built = design(f"Surv(t, {event}) ~ 1", {"t": TIMES, "e": column})
    assert_array_equal(built.outcome.event, expected)
    assert_allclose(built.outcome.y, np.log(TIMES))
    assert built.recipe.log_time
    assert bool(built.notes) == (event == "e" and 2 in column)


@pytest.mark.parametrize(
    ("formula", "column", "expected"),
    [
        ("Surv(t, e) ~ 1", [0, 1, 2, 2], "holds `0`, `1`, `2`"),
        ("Surv(t, e) ~ 1", ["a", "d", "d", "a"], 'e == "d"'),
        ("Surv(t, e) ~ 1", [0, 0, 0, 0], "no events"),
        ('Surv(t, e == "D") ~ 1', ["a", "d", "d", "a"], "did you mean `d`"),
        ("Surv(t, t > 6) ~ 1 | weights=e", [1, 1, 1, 0], "no events"),
        ("Surv(t - 3, e) ~ 1", [0, 1, 1, 1], "in 2 rows"),
        ("t ~ 1 | weights=e", [1, -1, 1, 1], "negative in row 2"),
        ("t ~ 1 | weights=e", [0, 0, 0, 0], "all zero"),
        ("e ~ t", ["a", "b", "a", "b"], "holds text"),
    ],
)
def test_mistakes(refusal, formula, column, expected):
    assert expected in refusal(formula, {"t": TIMES, "e": column})


def test_without_the_log(design):
    built = design("Surv(t, e, log=false) ~ 1", {"t": [-1, 0, 2], "e": [1, 0, 1]})
    assert_array_equal(built.outcome.y, [-1, 0, 2])
    assert not built.recipe.log_time


def test_the_coding_of_events_is_replayed(design):
    recipe = design("Surv(t, e) ~ 1", {"t": TIMES, "e": [1, 2, 2, 1]}).recipe

    def events(column):
        return recipe.rows(as_frame({"t": [1, 2], "e": column}), outcome=True).outcome.event

    assert_array_equal(events([1, 1]), [0, 0])
    assert_array_equal(events([True, False]), [1, 0])
    with pytest.raises(QdslError, match="coded 1/2"):
        events([0, 1])


def test_weights(design):
    built = design("t ~ . | weights=w", {"t": TIMES, "w": [2, None, 0, 1]})
    assert_array_equal(built.outcome.weights, [2, 0, 1])
    assert built.recipe.layout.names == ("Intercept",)


def test_a_second_log_of_the_time_warns(design, data):
    assert "log(log(y))" in design("Surv(log(y), age > 3) ~ x1", data).warnings[0]
    assert design("Surv(log(y), age > 3, log=false) ~ x1", data).warnings == ()


def test_swapped_time_and_event_are_named(refusal, data):
    assert "time comes first" in refusal("Surv(event, y) ~ x1", data.assign(event=1))
