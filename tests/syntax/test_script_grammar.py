import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from qdsl.errors import QdslError
from qdsl.syntax.scripts import parse_script
from qdsl.syntax.writing import written


def test_statements_end_as_in_r():
    text = "a = 1; f <- y ~ a +  # more\n b | tau=0.3,\n seed=1\n\n;g(x,\n y = 'z')\n-1"
    assert list(map(written, parse_script(text))) == [
        "a <- 1",
        "f <- y ~ a + b | tau = 0.3, seed = 1",
        'g(x, y = "z")',
        "-1",
    ]


def test_trees_differ_by_content_and_not_by_position():
    assert parse_script("a<-f( 1 )") == parse_script("\na = f(1)") != parse_script("a = f(2)")


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("m <- fit(y ~ x, d\nsummary(m)", "never closed"),
        ("for (i in 1:3) { print(i) }", "no loops"),
        ("g <- function(x) x", "no loops"),
        ("d |> head()", "no pipes"),
        ("d %>% head()", "no pipes"),
        ("fit(f, d) -> m", "name <- value"),
        ("subset(d, x<-1)", "`< -`"),
        ("| tau = 0.5", "end the line above"),
        ('read.csv("C:\\data.csv")', "write a path with `/`"),
        ("print(“a”)", "straight quotes"),
    ],
)
def test_r_that_scripts_lack_gets_a_hint(line, message):
    with pytest.raises(QdslError, match=r"^a\.qdsl:2: ") as caught:
        parse_script(f"f <- y ~ x\n{line}", "a.qdsl")
    assert message in str(caught.value)


PIECES = (
    """m f( . .. ~ | , = <- ; in %in% + - * : ^ ( ) [ ] { } ! & == < ` " ' \\ # é 1 0.5 1e308"""
)
soup = st.lists(st.sampled_from([*PIECES.split(), " ", "\n"]), max_size=10).map("".join)
FRAMES = """{} + {}; {}-{}; {}:{}; {}**{}; {} %in% {}; {}< -{}; {} && {}; {} | {}; !{}; +{}; ({})
    ; {}$a; {}[, {}]; {}[[{}]] %% 2L; p::f({})
    ; f({},\n{}); f(a = {}); [{}, {}]; ({} ~ {}); f(~{} | tau in {}, k = 1)"""
leaves = st.sampled_from(["x", "in", ".", "a..b", "`a\\`b`", "`x`", "'\\n\"'", "1e22", "007", ".5"])
values = st.recursive(
    leaves,
    lambda inner: st.builds(str.format, st.sampled_from(FRAMES.split(";")), inner, inner),
    max_leaves=6,
)


@settings(max_examples=300)
@given(st.text(max_size=20) | soup | values)
def test_any_text_is_refused_or_prints_back_to_itself(text):
    for frame in ("{}", "m <- {}; m", "f({})", "f = y ~ {} | a = 1, b = 2"):
        try:
            statements = parse_script(frame.format(text), "a.qdsl")
        except QdslError as error:
            assert str(error).startswith("a.qdsl:")
        else:
            assert parse_script("\n".join(map(written, statements))) == statements
