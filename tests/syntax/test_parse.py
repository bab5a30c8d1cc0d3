"""Formulas and the IR they stand for."""

import subprocess
import sys

import pytest

from qdsl.ir.expressions import Call, Chain, Column, Constant, Unary
from qdsl.ir.options import Options, TauSet, Tuning
from qdsl.ir.penalties import L0, AdaptiveLasso, Concave, Fused, Lasso, NoPenalty, Screen
from qdsl.ir.terms import (
    Block,
    Dot,
    Factor,
    Intercept,
    NameRange,
    Offset,
    Poly,
    PositionRange,
    Power,
    Product,
    Selector,
    Spline,
    Sum,
    Surv,
)
from qdsl.syntax import parse

a, b, c, x1, x9 = (Column(name) for name in ("a", "b", "c", "x1", "x9"))
two = Constant(2.0)


def plus(*terms):
    return Sum(tuple(("+", term) for term in terms))


def binary(left, operator, right):
    return Chain(left, ((operator, right),))


TERMS = {
    "a": a,
    "(a)": a,
    "a + b + c": plus(a, b, c),
    "a + # a comment | tau=2\r\n + b": plus(a, b),
    "0 + a": plus(Intercept(False), a),
    "a - 1": Sum((("+", a), ("-", Intercept(True)))),
    "a + -1": Sum((("+", a), ("-", Intercept(True)))),
    "-1 + a": Sum((("-", Intercept(True)), ("+", a))),
    ".-a": Sum((("+", Dot()), ("-", a))),
    "a + b * c": plus(a, Product("*", (b, c))),
    "a * b:c": Product("*", (a, Product(":", (b, c)))),
    "a * b * c": Product("*", (a, b, c)),
    "a * b / c": Product("/", (Product("*", (a, b)), c)),
    "a / (b + c)": Product("/", (a, plus(b, c))),
    "a:(b + c)^2": Product(":", (a, Power(plus(b, c), 2))),
    ".**2": Power(Dot(), 2),
    "y.net + âge + .x + in + आयु": plus(*map(Column, ["y.net", "âge", ".x", "in", "आयु"])),
    r"`a b` + `a\`b` + `1` + `.`": plus(*map(Column, ["a b", "a`b", "1", "."])),
    r"`true` + `a..b` + `#\\` + `\u00e9`": plus(*map(Column, ["true", "a..b", "#\\", "é"])),
    "s + log + tau": plus(*map(Column, ["s", "log", "tau"])),
    "x1..x9": PositionRange(x1, x9),
    "a..wt.loss:b": Product(":", (PositionRange(a, Column("wt.loss")), b)),
    "starts_with('g_')": Selector("starts_with", "g_"),
    "x1:x9": Product(":", (x1, x9)),
    "global(x1:x9)": Block("global", NameRange("x1", "x9")),
    "local(a + + x1:x9)": Block("local", plus(a, NameRange("x1", "x9"))),
    "keep(. - g001:g120)": Block("keep", Sum((("+", Dot()), ("-", NameRange("g001", "g120"))))),
    "global((x1:x9))": Block("global", Product(":", (x1, x9))),
    "global(x1:x9:a)": Block("global", Product(":", (x1, x9, a))),
    "global(x1:z9)": Block("global", Product(":", (x1, Column("z9")))),
    "global(const(x1:x9))": Block("global", Block("const", NameRange("x1", "x9"))),
    "const(a + keep(b))": Block("const", plus(a, Block("keep", b))),
    "keep(s(a))": Block("keep", Spline(a)),
    "s(a, df=6, degree=2)": Spline(a, 6, 2),
    "s(a, knots=c(2, -1e-3))": Spline(a, knots=(-0.001, 2.0)),
    "poly(a, 3, raw=TRUE)": Poly(a, 3, True),
    "poly(degree=2, a)": Poly(a, 2),
    "C(a, ref='u')": Factor(a, "u"),
    "factor(a, ref=-1)": Factor(a, -1.0),
    "factor(a > 2, ref=true)": Factor(binary(a, ">", two), True),
    "offset(log(a))": Offset(Call("log", a)),
    "log(a + b - 2)": Call("log", Chain(a, (("+", b), ("-", two)))),
    "I(-a^2)": Call("I", Unary("-", binary(a, "^", two))),
    "I(a^b^-2)": Call("I", binary(a, "^", binary(b, "^", Unary("-", two)))),
    "I(a - b * c)": Call("I", binary(a, "-", binary(b, "*", c))),
    "I(!a == 2 & b | c)": Call(
        "I", binary(binary(Unary("!", binary(a, "==", two)), "&", b), "|", c)
    ),
}

RESPONSES = {
    "log(a)": Call("log", a),
    "2 * a": binary(two, "*", a),
    "Surv(a, b)": Surv(a, b),
    "Surv(event=b, a, log=false)": Surv(a, b, False),
    'Surv(a, b == "dead")': Surv(a, binary(b, "==", Constant("dead"))),
}

OPTIONS = {
    "tau=.5": Options(tau=TauSet((0.5,))),
    "tau=c(0.5, 0.25, 0.5)": Options(tau=TauSet((0.25, 0.5))),
    "tau in {0.25, 0.5}": Options(tau=TauSet((0.25, 0.5))),
    "tau=seq(0.1, 0.7, by=0.2)": Options(tau=TauSet((0.1, 0.3, 0.5, 0.7))),
    "tau=c(0.05, seq(0.3, 0.1, -0.1))": Options(tau=TauSet((0.05, 0.1, 0.2, 0.3))),
    "tau=seq(0.1, 0.5, length.out=3)": Options(tau=TauSet((0.1, 0.3, 0.5))),
    "tau in [0.4, 0.4]": Options(tau=TauSet((0.4,))),
    "tau in [.7,.9] + [.1,.3] + [.2,.4]": Options(tau=TauSet((), ((0.1, 0.4), (0.7, 0.9)))),
    "grid=exact, start=0.05": Options(grid="exact", start=0.05),
    "grid=0.05, lambda=1e-3": Options(grid=0.05, lambda_=0.001),
    "lambda=c(1), penalty=lasso": Options(lambda_=(1.0,), penalty=Lasso()),
    "penalty=none": Options(penalty=NoPenalty()),
    "penalty=alasso": Options(penalty=AdaptiveLasso()),
    "penalty='alasso(average, init=rq)'": Options(penalty=AdaptiveLasso("average", init="rq")),
    "penalty=alasso(weight=mcp, increment=cv, below=shared)": Options(
        penalty=AdaptiveLasso(weight="mcp", increment="cv", below="shared")
    ),
    "penalty=alasso(increment=0)": Options(penalty=AdaptiveLasso(increment=0.0)),
    "penalty=scad": Options(penalty=Concave("scad")),
    "penalty=mcp(pointwise, a=3)": Options(penalty=Concave("mcp", "pointwise", 3.0)),
    "penalty=fused(sup, budget=2)": Options(penalty=Fused("sup", True, 2.0)),
    "penalty=supnorm(budget=c(1, 2))": Options(penalty=Fused("sup", False, (1.0, 2.0))),
    "penalty=l0(5, bandwidth=0.3)": Options(penalty=L0(5, None, 0.3)),
    "tune=gic(refit)": Options(tune=Tuning("gic(refit)")),
    "tune=cv": Options(tune=Tuning("cv", 5)),
    "tune=cv(10)": Options(tune=Tuning("cv", 10)),
    "tune=cv(folds=10)": Options(tune=Tuning("cv", 10)),
    "screen=marginal(200), weights=`a`": Options(screen=Screen("marginal", 200), weights=a),
    "standardize=FALSE, refit=true": Options(standardize=False, refit=True),
    "noncrossing=true, missing=error": Options(noncrossing=True, missing="error"),
    "solver='highs', seed=9007199254740993": Options(solver="highs", seed=2**53 + 1),
}


@pytest.mark.parametrize(
    ("formula", "part", "expected"),
    [(f"y ~ {text}", "terms", terms) for text, terms in TERMS.items()]
    + [(f"{text} ~ x", "response", response) for text, response in RESPONSES.items()]
    + [(f"y ~ x | {text}", "options", options) for text, options in OPTIONS.items()],
)
def test_meaning(formula, part, expected):
    model = parse(formula)
    assert getattr(model, part) == expected
    assert parse(str(model)) == model


def test_nodes_know_where_they_were_written():
    model = parse("Surv(t, e) ~ global(x1:x4) +\n s(age) | tau in [0.3,0.7], lambda = 2")
    (_, block), (_, spline) = model.terms.items
    nodes = [model.response, block.terms, spline, spline.argument, model.options.tau]
    spans = [node.span for node in nodes] + [model.options.span_of("lambda_")]
    written = [span.text[span.start : span.end] for span in spans]
    assert written == ["Surv(t, e)", "x1:x4", "s(age)", "age", "[0.3,0.7]", "lambda = 2"]


def test_a_formula_is_parsed_once():
    assert parse("y ~ a + b") is parse("y ~ a + b")


def test_parsing_needs_no_numpy():
    code = "import sys, qdsl.syntax as s; s.parse('y ~ x'); assert 'numpy' not in sys.modules"
    subprocess.run([sys.executable, "-c", code], check=True)
