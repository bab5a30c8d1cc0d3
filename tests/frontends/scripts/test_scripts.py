import pickle
from pathlib import Path

import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import qdsl
from qdsl.frontends.scripts import FUNCTIONS, prepare

pytestmark = pytest.mark.usefixtures("folder")

START = 'd <- read.csv("engel.csv"); m <- fit(foodexp ~ income, d)\n'


def run(text):
    Path("a.qdsl").write_text(text, encoding="utf-8")
    return qdsl.run("a.qdsl")


def result_of(call, start=START):
    run(f'{start}\nwrite.csv({call}, "out.csv")')
    return pd.read_csv("out.csv")


@pytest.mark.parametrize(
    "call",
    [
        "fit(foodexp ~ income | tau = 0.3, seed = 2, data = d)",
        "fit(foodexp ~ income, d, seed = 2, tau = level)",
        "fit(data = d, formula = foodexp ~ income | tau = level, seed = 2)",
        'fit("foodexp ~ income | tau=0.3", d, seed = 2)',
        "update(m, tau = 0.3, seed = 2)",
        "update(fit(foodexp ~ 1 | tau = 0.9, d, seed = 2), . ~ income | tau = 0.3)",
    ],
)
def test_options_in_the_formula_or_as_arguments(call):
    fits = run(f"{START}level = 0.3\nother <- {call}")
    assert list(fits) == ["m", "other"]
    assert fits["other"].formula == "foodexp ~ income | tau=0.3, seed=2"


@pytest.mark.parametrize(
    ("old", "new", "expected"),
    [
        ("y ~ a + b | tau=0.3", ". ~ . + c", "y ~ a + b + c | tau=0.3"),
        ("y ~ a + b", "log(.) ~ . - a", "log(y) ~ a + b - a"),
        ("y ~ a + b", "~ .:c", "y ~ (a + b):c"),
        ("y ~ .", "z ~ global(.) + s(a)", "z ~ global(.) + s(a)"),
        ("y ~ x1:x9", ". ~ global(.)", "y ~ global((x1:x9))"),
        ("Surv(t, e) ~ a | tau=0.3", ". ~ . | tau=0.4, seed=1", "Surv(t, e) ~ a | tau=0.4, seed=1"),
    ],
)
def test_update(capsys, old, new, expected):
    run(f"f <- {old}\ng <- {new}\nupdate(f, {new})\nprint(update(f, g))")
    assert capsys.readouterr().out == f"{qdsl.parse(expected)}\n" * 2


def test_update_can_add_terms_for_ever_but_not_double_them(capsys):
    run("f <- y ~ a\n" + "f <- update(f, . ~ . + b)\n" * 120 + "f")
    assert capsys.readouterr().out == "y ~ a" + " + b" * 120 + "\n"
    with pytest.raises(qdsl.QdslError, match="too long"):
        run("f <- y ~ a\n" + f"f <- update(f, . ~ {'+'.join('.' * 1000)})\n" * 5)
    with pytest.raises(qdsl.QdslError, match="nested"):
        run("f <- y ~ a\n" + "f <- update(f, . ~ b:.)\n" * 500)


@pytest.mark.parametrize(
    ("condition", "rows"),
    [
        ("x >= 2", [2, 4]),
        ("!(x >= 2)", [1]),
        ('x > 1 | g == "a"', [1, 2, 3, 4]),
        ('!(x > 1 & g == "b")', [1, 3]),
        ("is.na(x) | is.na(g)", [3, 4]),
        ('!g %in% c("a", "z")', [2, 4]),
        ("x %in% some && id > cut", [4]),
        ("flag", [1, 4]),
        ("flag == F", [2, 3]),
        ("log(x) * 2 < 1 + id / 4", [1, 2]),
    ],
)
def test_subset_treats_missing_values_as_r_does(condition, rows):
    Path("s.csv").write_text("id,x,g,flag\n1,1,a,TRUE\n2,2,b,FALSE\n3,NA,a,FALSE\n4,4,NA,TRUE\n")
    start = 's <- read.csv("s.csv"); cut <- 1; some <- c(1, 4); x <- 100'
    assert result_of(f"subset(s, {condition})", start)["id"].tolist() == rows


@pytest.mark.parametrize(
    ("select", "names"),
    [("c(c, a)", "ca"), ("b:d", "bcd"), ("-b", "acd"), ('-c("a", c:d)', "b"), ("wanted", "d")],
)
def test_select(select, names):
    start = 's <- data.frame(a = 1, b = 2, c = 3, d = c(4, 5)); wanted <- "d"'
    assert list(result_of(f"subset(s, select = {select})", start)) == list(names)


def test_rs_reading_arguments_and_row_names():
    Path("r.csv").write_bytes("id;é\nu;1,5\nv;none\nw;2\n".encode("cp1252"))
    arguments = 'header = T, na.strings = c("none"), fileEncoding = "cp1252", row.names = 1'
    table = result_of(f'na.omit(read.csv2("r.csv", {arguments}, stringsAsFactors = F))', "")
    assert table.to_dict("list") == {"id": ["u", "w"], "é": [1.5, 2.0]}


def test_row_numbers_are_written_only_when_asked_for():
    rich = "head(subset(d, income > 900), 1)"
    run(f'{START}write.csv({rich}, "a.csv", row.names = TRUE); write.csv({rich}, "b.csv")')
    assert pd.read_csv("a.csv", index_col=0).index.tolist() == [3]
    assert list(pd.read_csv("b.csv")) == ["income", "foodexp"]


def test_results_equal_those_of_python(capsys):
    formula = "foodexp ~ s(income) | tau=c(0.05, 0.5, 0.95)"
    fit, start = qdsl.fit(formula, "engel.csv"), f"{START}m <- fit({formula}, d)"
    expected = {
        "coef(m, 0.5)": fit.coef([0.5]),
        "predict(m, tau = 0.95, rearrange = TRUE)": fit.predict("engel.csv", 0.95, True),
        "smooth(m, income, at = c(500, 900))": fit.smooth("income", [500, 900]),
        "simulate(m, d, 2, seed = 4)": fit.simulate("engel.csv", 2, 4),
        'tidy(m, "boot", draws = 20, level = 0.8)': fit.tidy("boot", draws=20, level=0.8),
    }
    for call, table in expected.items():
        written = result_of(call, start).iloc[:, -1].tolist()
        assert written == pytest.approx(table.iloc[:, -1].tolist(), rel=1e-12), call
    run(f"{start}\nm; summary(m, se = ker); score(m, d); test_constant(m); explain(m)")
    printed = [fit, fit.summary("ker"), fit.score("engel.csv"), fit.test_constant()]
    printed.append(qdsl.explain(formula, "engel.csv"))
    assert capsys.readouterr().out.split() == " ".join(map(str, printed)).split()


def test_files_are_beside_the_script_and_read_back_in_turn(folder, monkeypatch):
    (folder / "a.qdsl").write_text(f"""{START}
        limit <- 1000; write.csv(d, "copy.csv"); save(m, "m.qfit", include_data = TRUE)
        poor <- subset(read.csv("copy.csv"), income < limit); limit <- 0
        again <- load("m.qfit"); few <- fit(foodexp ~ income, poor)
        plot(again, "fit", "m.svg", x = income, tau = 0.5); report(again, "m.html")""")
    monkeypatch.chdir(folder.parent)
    fits = qdsl.run(folder / "a.qdsl")
    assert fits["again"].coef().equals(fits["m"].coef())
    assert fits["few"].n_obs == (pd.read_csv(folder / "engel.csv")["income"] < 1000).sum()
    assert b"<svg" in (folder / "m.svg").read_bytes()
    assert b"<html" in (folder / "m.html").read_bytes()


def test_a_loaded_model_can_be_updated():
    run(f'{START}save(m, "m.qfit")')
    fits = run('new <- update(load("m.qfit"), tau = 0.25, data = read.csv("engel.csv"))')
    assert fits["new"].coef(0.25)["income"] == pytest.approx(0.4741032)


def test_a_failure_spares_what_does_not_need_it():
    run(f'{START}save(m, "bad.qfit")')
    with pytest.raises(
        qdsl.QdslError, match=r"(?s)a\.qdsl:2: .*not a finite.*1 failed, 3"
    ) as caught:
        run(f"""{START}bad <- fit(log(-foodexp) ~ income, d)
            summary(bad); save(bad, "bad.qfit"); stale <- load("bad.qfit")
            later <- update(m, tau = 0.25); write.csv(coef(later), "later.csv")""")
    assert list(pickle.loads(pickle.dumps(caught.value)).fits) == ["m", "later"]
    assert Path("later.csv").exists()


def test_an_accent_is_the_same_however_it_is_saved(capsys):
    run("caf\u00e9 <- 1; cafe\u0301")
    assert capsys.readouterr().out == "1\n"


def test_predictions_can_be_cut_by_level():
    assert len(result_of("subset(predict(m, data.frame(income = c(0, 900))), `0.5` > 100)")) == 1


def test_a_warning_names_its_line():
    with pytest.warns(qdsl.QdslWarning, match=r"a\.qdsl:2: dropped 1 of 228"):
        run('d <- read.csv("lung.csv")\nm <- fit(time ~ ph.ecog, d)')


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("sumary(m)", "did you mean `summary`"),
        ("summary(mm)", "did you mean `m`"),
        ("tidy(d)", "must be a fitted model, not a table"),
        ("summary(m, levl = 0.9)", "did you mean `level`"),
        ('summary(m, se = "bot")', "did you mean `boot`"),
        ("summary(m, cluster = id)", "no column named `id`"),
        ("summary(m, split = TRUE)", "selects nothing"),
        ('system("touch x")', "no other code"),
        ("fit(foodexp ~ incom, d)", "did you mean `income`"),
        ('fit("foodexp ~ incom", d)', "did you mean `income`"),
        ("fit(foodexp ~ global(x1:x3), d)", "x1"),
        ("fit(foodexp ~ income, d, weights = w)", "no column named `w`"),
        ("fit(foodexp ~ income)", "needs its argument `data`"),
        ("fit(foodexp ~ income, d, penalti = lasso)", "did you mean `penalty`"),
        ("fit(foodexp ~ income | tau = 0.3, d, tau = 0.4)", "given twice"),
        ("fit(foodexp ~ income, d, lambda = 1)", "penalty"),
        ("fit(foodexp ~ I(income %in% 1), d)", "belongs in `subset()`"),
        ("f <- y ~ x | tau = 2", "between 0 and 1"),
        ("subset(d, income = 1)", "compare with `==`"),
        ("subset(d, incme > 1)", "did you mean `income`"),
        ("subset(d, income)", "not true or false"),
        ("subset(d, income != NA)", "is.na"),
        ("predict(m, data.frame(incme = 1))", "no column named `income`"),
        ('read.csv("engle.csv")', "did you mean `engel.csv`"),
        ('read.csv("engel.csv", header = FALSE)', "first row"),
        ('write.csv(d, "./engel.csv")', "overwrite an input"),
        ('save(m, "a.qdsl")', "overwrite an input"),
        ('save(m, "no/m.qfit")', "no folder"),
        ('x <- save(m, "m.qfit")', "no value"),
        ("plot(m)", "draws to a file"),
        ('plot(m, file = "m.doc")', "picture format"),
        ('plot(m, "coeff", "m.png")', "did you mean `coef`"),
        ('plot(m, fil = "m.png")', "did you mean `file`"),
        ("compare(m)", "two or more"),
        ("TRUE <- 1", "cannot name"),
    ],
)
def test_mistakes_are_found_before_the_first_fit(no_fits, line, message):
    with pytest.raises(qdsl.QdslError, match=r"^a\.qdsl:2: ") as caught:
        run(START + line)
    assert message in str(caught.value)


VALUES = """d m f k income 1 0.5 -2 "a" "" TRUE c() c(1,"a") [1,2] y~x .~. ~. income>1 -income
    income%in%k "engel.csv" coef(m) foodexp~income is.na(d)"""
NAMES = "data= file= tau= select= row.names= na= sheet= sep= kind= cluster= subset= weights= x="
arguments = st.tuples(st.sampled_from([""] * 20 + NAMES.split()), st.sampled_from(VALUES.split()))


@pytest.mark.filterwarnings("ignore::qdsl.QdslWarning")
def test_any_call_is_accepted_or_refused_clearly(no_fits):
    start = "d <- data.frame(income = c(1, 2), foodexp = 3); f <- foodexp ~ income\n"
    start += "m <- fit(f, d); k <- c(1, 2)\n"

    @settings(max_examples=150)
    @given(
        st.sampled_from(sorted(FUNCTIONS)),
        st.sampled_from(["m", "d", "f", '"engel.csv"']),
        st.lists(arguments.map("".join), max_size=3),
    )
    def check(function, first, rest):
        try:
            prepare(f"{start}{function}({', '.join([first, *rest])})", Path("a.qdsl"))
        except qdsl.QdslError as error:
            assert str(error).startswith("a.qdsl:3: ")

    check()
