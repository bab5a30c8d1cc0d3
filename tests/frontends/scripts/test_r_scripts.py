"""Ordinary R scripts run unchanged, and give the numbers that R gives."""

import json
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pyreadstat
import pytest
from matplotlib.image import imread

import qdsl

pytestmark = pytest.mark.usefixtures("folder")

REFERENCE = Path(__file__).parents[2] / "reference"
FROM_R = json.loads((REFERENCE / "scripts.json").read_text())
ENGEL = Path(__file__).parents[4] / "shared" / "cases" / "engel.R"
START = 'd <- read.csv("engel.csv"); m <- rq(foodexp ~ income, data = d)\n'


def run(text, name="a.R"):
    Path(name).write_text(text, encoding="utf-8")
    return qdsl.run(name)


def pages(file):
    return len(re.findall(rb"/Type /Page\b", Path(file).read_bytes()))


@pytest.mark.filterwarnings("ignore::qdsl.QdslWarning")
@pytest.mark.parametrize("name", FROM_R)
def test_the_numbers_are_those_of_r(name, capsys):
    run("options(digits = 12)\n" + (REFERENCE / "scripts" / name).read_text())
    lines = [line for line in capsys.readouterr().out.splitlines() if line.startswith("= ")]
    for line, expected in zip(lines, FROM_R[name], strict=True):
        # R's densities are less a small constant, which moves the tiniest p-values a little.
        assert list(map(float, line.split()[1:])) == pytest.approx(expected, rel=1e-5, abs=1e-7)
    if name == "mammals.R":
        assert imread("mammals.png").shape[:2] == (450, 600)


@pytest.mark.skipif(not ENGEL.exists(), reason="the shared cases are absent")
def test_the_engel_analysis(capsys):
    assert list(run(ENGEL.read_text())) == ["fit", "fits", "f25", "curved"]
    printed = capsys.readouterr().out
    for figure in ("53.25915", "0.02827721", "F = 10.621", "F = 7.9697", "619.7344", "2827.26"):
        assert figure in printed
    assert pages("Rplots.pdf") == 1


def test_all_that_is_lacking_is_one_error_before_anything_runs(no_fits, capsys):
    with pytest.raises(qdsl.QdslError) as caught:
        run(f"""{START}print("first")
            d$before <- lag(d$income)
            for (tau in 1:3) {{
                last <- rq(foodexp ~ income, tau / 4, d)
            }}
            summary(last); ggplot(d) + geom_point()
            rich <- d |> subset(income > 900)
            summary(rq(foodexp ~ income, data = rich))
            crq(Surv(foodexp, income > 0) ~ 1, data = read.csv("engel.csv"), method = "Portnoy")
            summary(m, see = "nid")""")
    text = str(caught.value)
    assert re.findall(r"(?m)^a\.R:(\d+)", text) == ["3", "4", "7", "7", "8", "10", "11"]
    for word in ("`lag`", "no loops", "`ggplot`", "`geom_point`", "no pipes", "`Portnoy`", "`see`"):
        assert word in text
    assert "`log`" not in text
    assert capsys.readouterr().out == ""


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("d$incom", "did you mean `income`"),
        ("d$r <- resid(m); rq(r ~ incom, data = d)", "did you mean `income`"),
        ("d$r <- resid(m); subset(d, rr > 0)", "no column named `rr`"),
        ("m$sigma", "the parts are `coefficients`"),
        ("d$z <- 1:2", "2 values do not fit evenly into 235"),
        ("w <- 1:5; rq(foodexp ~ income, data = d, weights = w)", "`w` has 5 values"),
        ("d[300, ]", "no position 300"),
        ("1:1e12", "cannot make"),
        ("rq(foodexp ~ income, tau = -1, data = d)", "grid = exact"),
        ('rq(foodexp ~ income, data = d, method = "lasso")', "penalty = lasso"),
        ("rq(foodexp ~ income, tau = coef(m)[2], data = d)", "known before the script runs"),
        ("crq(Surv(foodexp, income > 0) ~ 1, data = d)", "no method `Powell`"),
        ("predict(m, d, level = 0.9)", "for intervals"),
        ("abline(m)", "no plot to add to"),
        ('table(m, file = "t.pdf")', ".tex"),
        ("data(engle, package = quantreg)", "did you mean `engel`"),
        ("mean(m)", "not a fitted model"),
        ("log(d$income) <- 1", "cannot be assigned"),
    ],
)
def test_mistakes_are_found_before_the_first_fit(no_fits, line, message):
    with pytest.raises(qdsl.QdslError, match=r"^a\.R:2: ") as caught:
        run(START + line)
    assert message in str(caught.value)


@pytest.mark.filterwarnings("ignore:.*dropped")
def test_residuals_go_back_to_their_rows():
    fit = run("""d <- read.csv("lung.csv"); m <- rq(time ~ wt.loss, data = d)
        d$r <- abs(resid(m)); write.csv(d, "out.csv", row.names = FALSE)""")["m"]
    out = pd.read_csv("out.csv")
    np.testing.assert_allclose(out["r"], abs(out["time"] - fit.predict(out)[0.5]), atol=1e-9)


def test_a_labelled_column_keeps_its_codes_under_a_new_name(capsys):
    frame, labels = pd.DataFrame({"died": [0.0, 1, 1]}), {"died": {0: "Alive", 1: "Dead"}}
    pyreadstat.write_sav(frame, "d.sav", variable_value_labels=labels)
    run("""d <- read_sav("d.sav"); d$e <- d$died; names(d)[1] <- "was"
        cat(nrow(subset(d, e == 1)), sum(d$was == "Dead"), as.numeric(d$e), mean(d$was) * 3)""")
    assert capsys.readouterr().out == "2 2 0 1 1 2\n"


def test_an_r_file_reads_and_writes_with_rs_defaults():
    Path("in.csv").write_text("food exp,2020\n1,2\n")
    for name, expected in (("a.R", ",food.exp,X2020\n1,1,2\n"), ("a.qdsl", "food exp,2020\n1,2\n")):
        run('write.csv(read.csv("in.csv"), "out.csv")', name)
        assert Path("out.csv").read_text() == expected


@pytest.mark.filterwarnings("ignore:.*more than one column")
def test_a_workspace_of_r_gives_its_tables(capsys):
    run(f'load("{(REFERENCE / "odd_columns.RData").as_posix()}"); cat(d$z)')
    assert capsys.readouterr().out == "-1 0 1\n"


def test_uneven_weights_keep_the_default_errors_of_r(capsys):
    fits = run(
        START
        + """big <- rq(foodexp ~ income + log(income), data = d, weights = income)
        small <- rq(foodexp ~ income, data = d, weights = income)
        cat(anova(small, big)$table$Tn, predict(big, d, interval = "confidence")[1, 2])"""
    )
    test = qdsl.anova(fits["small"], fits["big"], se="nid")
    expected = test.statistic, fits["big"].predictions(se="nid").conf_low[0]
    assert list(map(float, capsys.readouterr().out.split())) == pytest.approx(expected, rel=1e-6)


def test_the_seed_moves_the_bootstrap(capsys):
    errors = 'cat(coef(summary(m, se = "boot", R = 20))[2, 2], "\\n")'
    run(START + "".join(f"set.seed({seed}); {errors}\n" for seed in (1, 2, 1)))
    first, second, again = capsys.readouterr().out.split()
    assert first == again != second


def test_plots_share_pages_and_settings_without_effect_are_named():
    with pytest.warns(qdsl.QdslWarning, match=r"a\.R:2: `plot\(\)` draws without `las`"):
        run(f"""{START}pdf(file = "p.pdf"); par(mfrow = c(1, 2)); plot(foodexp ~ income, d, las = 1)
            abline(m, h = 500); hist(resid(m)); plot(factor(d$income > 900), d$foodexp)""")
    assert pages("p.pdf") == 2


@pytest.mark.filterwarnings("ignore:`calibration`")
def test_every_result_of_a_fit_is_in_reach():
    terms = "foodexp ~ income + I(income > 900)"
    fit = qdsl.fit(terms, "engel.csv", tau=[0.1, 0.5, 0.9])
    small, new = qdsl.fit("foodexp ~ income", "engel.csv", tau=fit.taus), {"income": [500, 1500]}
    expected = {
        "fitted(m)": fit.fitted(),
        "residuals(m)": fit.residuals(),
        "glance(m)[, 1:6]": fit.glance().iloc[:, :6],
        'vcov(m, 0.5, se = "ker")': fit.vcov(0.5, se="ker"),
        "predictions(m, new, level = 0.8)": fit.predictions(new, level=0.8),
        "effects(s, income)": small.effects("income"),
        "predict_interval(m, new, 0.8, calibration = d)": fit.predict_interval(
            new, 0.8, "engel.csv"
        ),
        'test(m, "income", tau = 0.5)$p_value': [fit.test("income", 0.5).p_value],
        "anova(s, m)$statistic": [qdsl.anova(small, fit).statistic],
        "BIC(m)": fit.glance()["bic"],
        "evidence(chosen)": qdsl.fit(terms, "engel.csv", select="forward").evidence().iloc[:, ::-1],
    }
    script = f"""d <- read.csv("engel.csv"); new <- data.frame(income = c(500, 1500))
        m <- fit({terms}, d, tau = c(1, 5, 9) / 10); s <- update(m, . ~ income)
        chosen <- fit({terms}, d, select = forward); table(small = s, m, file = "t.md")\n"""
    run(script + "".join(f'write.csv({x}, "{i}.csv")\n' for i, x in enumerate(expected)), "a.qdsl")
    for i, (call, table) in enumerate(expected.items()):
        wanted = pd.DataFrame(table).select_dtypes(float).iloc[:, -1]
        name = "x" if np.ndim(table) == 1 else str(wanted.name)
        np.testing.assert_allclose(pd.read_csv(f"{i}.csv")[name], wanted, 1e-10, err_msg=call)
    qdsl.table({"small": small, "m": fit}).save("expected.md")
    assert Path("t.md").read_text() == Path("expected.md").read_text()
