"""Any text parses or raises QdslError, and whatever parses prints back to itself."""

from hypothesis import given, settings
from hypothesis import strategies as st

from qdsl.errors import QdslError
from qdsl.ir.expressions import Call, Chain, Column, Constant, Unary
from qdsl.ir.model import Model
from qdsl.ir.terms import Block, Dot, PositionRange, Power, Product, Selector, Sum
from qdsl.syntax import parse

seeded = settings(derandomize=True, database=None, deadline=None, max_examples=250)

PIECES = """y x1 x9 . .. ~ | , = in + - * / : ^ ( ) [ ] { } ! & == < ` " \\ # é ² 0 1 2 0.5 1e308
    true global( const( I( s( poly( C( c( seq( Surv( tau= lambda= penalty= alasso l0( by= df="""
soup = st.lists(st.sampled_from([*PIECES.split(), " ", "\n"]), max_size=10).map("".join)


def wrapped(inner):
    frames = ["{} + {}", "{} - {}", "{}:{}", "{} * {}", "{}/{}", "({} + {})", "-{}", "({})", "{}^2"]
    frames += ["global({})", "const({})", "I({})"]
    return st.builds(str.format, st.sampled_from(frames), inner, inner)


algebra = st.recursive(st.sampled_from(["x1", "x9", "x1:x9", ".", "1"]), wrapped, max_leaves=6)


def check(text):
    try:
        model = parse(text)
    except QdslError as error:
        assert error.span is None or 0 <= error.span.start < error.span.end <= len(error.span.text)
        assert str(error)
    else:
        assert parse(str(model)) == model


@seeded
@given(st.text(max_size=20) | soup | algebra)
def test_any_text(text):
    for frame in ("{}", "{} ~ x", "y ~ {}", "y ~ global({})", "y ~ x | {}", "y ~ x | tau in {}"):
        check(frame.format(text))


def runs(item):
    return st.lists(item, min_size=1, max_size=3).map(tuple)


def arithmetic(inner):
    def step(*operators):
        return st.tuples(st.sampled_from(operators), inner)

    rest = [runs(step(*operators)) for operators in ("+-", "*/", "&", "|")]
    return st.one_of(
        st.builds(Chain, inner, st.one_of(*rest, st.tuples(step("^", "==", "<")))),
        st.builds(Unary, st.sampled_from("-!"), inner),
        st.builds(Call, st.just("log"), inner),
    )


def combined(inner):
    operands = st.lists(inner, min_size=2, max_size=3).map(tuple)
    items = st.lists(st.tuples(st.sampled_from("+-"), inner), min_size=2, max_size=3).map(tuple)
    return st.one_of(
        st.builds(Product, st.sampled_from(":*/"), operands),
        st.builds(Sum, items),
        st.builds(Power, inner, st.integers(1, 3)),
    )


awkward = st.sampled_from(["x1", "x9", "in", "true", "a.", ".a", ".1", "a..b", "`", "\\", "\n"])
names = awkward | st.text(min_size=1, max_size=3)
columns = st.builds(Column, names)
constants = st.builds(Constant, st.floats(0, allow_infinity=False) | st.booleans() | names)
expressions = st.recursive(columns | constants, arithmetic, max_leaves=6)
simple_terms = st.one_of(
    columns,
    st.just(Dot()),
    st.builds(PositionRange, columns, columns),
    st.builds(Selector, st.just("contains"), names),
)
terms = st.recursive(simple_terms, combined, max_leaves=6)


@seeded
@given(expressions, terms | st.builds(Block, st.just("global"), terms))
def test_printing_then_parsing_is_the_identity(expression, right):
    model = Model(Chain(Column("y"), (("|", expression),)), right)
    assert parse(str(model)) == model
