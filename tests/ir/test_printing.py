import pytest

from qdsl.ir.printing import label, show
from qdsl.syntax import parse


@pytest.mark.parametrize(
    ("written", "name"),
    [
        ("`test data`", "test data"),
        ("log(`a b`+1)", "log(a b + 1)"),
        ("I(x ^ 2)", "I(x^2)"),
        ("I(100*y)", "I(100 * y)"),
        ("I((a+b) / -c)", "I((a + b)/-c)"),
        ("I(a-(b-c))", "I(a - (b - c))"),
        ("I(x*100000+0.0001-0.001*123456)", "I(x * 1e+05 + 1e-04 - 0.001 * 123456)"),
        ("I(g=='u'&!b==true)", 'I(g == "u" & !b == TRUE)'),
        ("poly(x,2,raw=true)", "poly(x, 2, raw = TRUE)"),
    ],
)
def test_labels_follow_r(written, name):
    assert label(parse(f"y ~ {written}").terms) == name


def test_a_model_and_its_parts():
    text = (
        "Surv(time, event) ~ global(x1:x400) + s(`my age`, df=5)"
        " | tau in [0.1, 0.3] + [0.7, 0.9], penalty=alasso(uniform), tune=cv(folds=5)"
    )
    model = parse(text)
    assert str(model) == text
    assert str(model.response) == "Surv(time, event)"
    assert show(model.options.tau) == "[0.1, 0.3] + [0.7, 0.9]"
    assert show(model.options.penalty) == "alasso(uniform)"
