"""Long formulas work, and boundless ones are refused."""

import copy
import pickle

import pytest

from qdsl.errors import QdslError
from qdsl.ir.limits import MAX_DEPTH, MAX_LENGTH
from qdsl.syntax import parse


def test_a_hundred_thousand_terms():
    text = "y ~ " + " + ".join(f"x{index}" for index in range(100_000))
    model = parse(text)
    assert len(model.terms.items) == 100_000
    assert str(model) == text
    assert {model} == {pickle.loads(pickle.dumps(model))}


@pytest.mark.parametrize(
    ("frame", "operator"),
    [("global({})", " + "), ("I({})", " - "), ("I({})", " | "), ("{}", ":"), ("{}", " * ")],
)
def test_five_thousand_operands(frame, operator):
    text = "y ~ " + frame.format(operator.join(f"x{index}" for index in range(5_000)))
    model = parse(text)
    assert str(model) == text
    assert {model} == {pickle.loads(pickle.dumps(model))}


NESTINGS = {
    "brackets": lambda n: "(" * n + "x" + ")" * n,
    "sums": lambda n: "(a + " * n + "x" + ")" * n,
    "calls": lambda n: "log(" * n + "x" + ")" * n,
    "signs": lambda n: "I(" + "-" * (n - 1) + "x)",
    "powers": lambda n: "I(" + "x^" * (n - 1) + "x)",
    "products": lambda n: "x" + "".join("*/"[index % 2] + "x" for index in range(n)),
}


@pytest.mark.parametrize("nested", NESTINGS.values(), ids=NESTINGS)
def test_nesting_works_up_to_the_limit_and_no_further(nested):
    model = parse("y ~ " + nested(MAX_DEPTH))
    assert {model} == {parse(str(model)), copy.deepcopy(model), pickle.loads(pickle.dumps(model))}
    for depth in (MAX_DEPTH + 1, 10_000):
        with pytest.raises(QdslError, match="nested more than"):
            parse("y ~ " + nested(depth))


@pytest.mark.parametrize(
    ("formula", "says"),
    [
        ("y ~ " + "x" * MAX_LENGTH, "characters"),
        ("y ~ global(x1:x" + "9" * 5_000 + ")", "columns"),
        ("y ~ x | seed=" + "9" * 5_000, "too large"),
        ("y ~ x | lambda=c(" + "seq(1, 9000, 1), " * 1_000 + "1)", "more than 10,000"),
    ],
    ids=["length", "range", "integer", "list"],
)
def test_refused(formula, says):
    with pytest.raises(QdslError, match=says):
        parse(formula)
