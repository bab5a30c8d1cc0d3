import base64
import re

import pytest

import qdsl
from qdsl.results.fit import Fit
from tests.real_data import r_data


@pytest.fixture(scope="module")
def engel():
    return qdsl.fit("foodexp ~ income", r_data("quantreg", "engel"))


def written(fit, folder, **options):
    fit.report(folder / "report.html", **options)
    assert [file.name for file in folder.iterdir()] == ["report.html"]
    return (folder / "report.html").read_text(encoding="utf-8")


def titles(page):
    return re.findall("<h2>(.*)</h2>", page)


def test_a_report_is_complete_self_contained_and_escaped(tmp_path):
    lung = r_data("survival", "cancer").rename(columns={"ph.ecog": "<b>"})
    formula = "Surv(time, status) ~ global(sex + `<b>`) + s(age) | tau=c(0.2, 0.3, 0.4), seed=7"
    with pytest.warns(qdsl.QdslWarning):
        fit = qdsl.fit(formula, lung, penalty="lasso", lambda_=[0.01, 0.001], tune="bic")
    page = written(fit, tmp_path, draws=20)
    assert titles(page) == [
        "Coefficients",
        "Where the selected terms act",
        "Tuning",
        "Splines",
        "Fitted quantiles",
        "Predicted survival",
    ]
    for text in ("dropped 1", "2 is the event", "seed 7", qdsl.__version__, "ignores selection"):
        assert text in page
    assert "<b>" not in page and "&lt;b&gt;" in page
    assert not re.search(r"://|<script|url\(|@import", page)
    pictures = re.findall('src="data:image/png;base64,(.*?)"', page)
    assert len(pictures) == page.count("src=") == 6
    assert all(base64.b64decode(picture).startswith(b"\x89PNG") for picture in pictures)


def test_without_its_rows_a_fit_reports_what_it_can(engel, tmp_path):
    page = written(Fit(engel._record), tmp_path)
    assert titles(page) == ["Coefficients"]
    assert "0.5602" in page and "without its training rows" in page


def test_a_failure_leaves_the_old_report(engel, tmp_path):
    page = written(engel, tmp_path)
    assert "0.02828" in page  # quantreg's nid error for income
    with pytest.raises(qdsl.QdslError, match="`se` cannot be"):
        engel.report(tmp_path / "report.html", se="exact")
    assert (tmp_path / "report.html").read_text(encoding="utf-8") == page
    with pytest.raises(qdsl.QdslError, match="no folder"):
        engel.report(tmp_path / "missing" / "report.html")


def test_terms_by_levels_come_first_and_then_the_test_of_equal_slopes(tmp_path):
    fit = qdsl.fit("foodexp ~ income | tau=c(0.25, 0.5, 0.75)", r_data("quantreg", "engel"))
    page = written(fit, tmp_path)
    assert (
        page.index(">tau=0.75</th>") < page.index("Test of equal slopes") < page.index("conf_low")
    )
    assert ">15.56<" in page  # quantreg's F


def test_a_censored_report_has_errors_and_its_test_shares_their_draws(tmp_path):
    fit = qdsl.fit("Surv(time, status) ~ sex | tau=c(0.2, 0.5)", r_data("survival", "cancer"))
    page = written(fit, tmp_path)
    assert f"({fit.tidy(draws=200).std_error[1]:.3g}<" in page
    assert f">{fit.test_constant(draws=200).statistic:.4g}<" in page
    assert "bootstrap" not in written(fit, tmp_path, se=False)
