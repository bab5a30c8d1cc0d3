"""Another grammar can import the formula grammar and reuse its lowering."""

import pytest

from qdsl.errors import QdslError
from qdsl.syntax import parse
from qdsl.syntax.expressions import expression
from qdsl.syntax.formulas import lower
from qdsl.syntax.reader import Reader

GRAMMAR = r"""
%import .formula (model, disjunction, NAME, COMMENT)
start: (statement? _NEWLINE)* statement?
statement: (NAME "<-")? (model | disjunction)
_NEWLINE: /\n/
%ignore COMMENT
%ignore /[^\S\n]+/
"""

SCRIPT = """
f <- y ~ a +   # goes on
  b | tau=0.3, seed=1

fit(y ~ x
    | tau=0.3, data = subset(d, age >= 60 & sex == 1 | z))
update(f, . ~ . + z)
"""


@pytest.fixture(scope="module")
def statements():
    reader = Reader(GRAMMAR, ["start"], {"start": list, "statement": lambda parts: parts[-1]})
    return reader.read(SCRIPT, "start", "a.qdsl")


def test_a_line_ends_only_a_complete_statement(statements):
    assert len(statements) == 3
    assert lower(statements[0]) == parse("y ~ a + b | tau=0.3, seed=1")


def test_formulas_and_conditions_inside_calls(statements):
    formula, data = statements[1].arguments
    assert lower(formula.value) == parse("y ~ x | tau=0.3")
    assert str(expression(data.value.arguments[1].value)) == "age >= 60 & sex == 1 | z"


def test_errors_give_file_and_line(statements):
    with pytest.raises(QdslError, match=r"a\.qdsl:7: "):
        lower(statements[2].arguments[1].value)
