"""What was written against a release, or saved by it, still works and has its numbers."""

import json
import lzma
import math
import pickle
import re
import tarfile
from fnmatch import fnmatchcase
from functools import cache
from pathlib import Path

import numpy as np
import pytest
from sklearn.base import clone

import qdsl
from tests.release.corrections import CORRECTED_BY_SECOND, CORRECTIONS
from tests.release.first import programs as first
from tests.release.first import recoded
from tests.release.second import programs as second

pytestmark = [
    pytest.mark.filterwarnings("ignore::qdsl.QdslWarning"),
    pytest.mark.filterwarnings("ignore::sklearn.exceptions.InconsistentVersionWarning"),
]

RELEASES = {"first": first, "second": second}
SAVED_AS = {"first": "fit {}", "second": "second {}"}  # the program with a saved fit's numbers


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@cache
def expected(release):
    return json.loads(lzma.decompress((RELEASES[release].HERE / "expected.json.xz").read_bytes()))


@cache
def saved(release):
    with tarfile.open(RELEASES[release].HERE / "saved.tar.xz") as archive:
        return {member.name: archive.extractfile(member).read() for member in archive}


def opened(release, kind):
    """Each form in which a release saved this kind of fit, and the fit that it gives today."""
    names = [name for name in saved(release) if name.startswith(f"{kind}.")]
    assert names
    for name in names:
        Path(name).write_bytes(content := saved(release)[name])
        yield name, qdsl.load(name) if name.endswith("qfit") else pickle.loads(content)


def patterns(corrections):
    return [pattern for each in corrections.values() for pattern in each]


def differences(then, now, where):
    """The places at which `now` departs from `then`. It may have more keys and columns."""
    if isinstance(then, dict) and isinstance(now, dict):
        for key, value in then.items():
            yield from differences(value, now.get(key, "(absent)"), f"{where}/{key}")
    elif isinstance(then, list) and isinstance(now, list) and len(then) == len(now):
        for pair in zip(then, now, strict=True):
            yield from differences(*pair, where)
    elif isinstance(then, float) and isinstance(now, int | float):
        if not math.isclose(then, now, rel_tol=1e-6, abs_tol=1e-8):
            yield where, f"{then} became {now}"
    elif then != now:
        yield where, f"{then} became {now}"[:200]


def assert_same(then, now, where, corrected=(), excused=()):
    """What is `corrected` must differ, and what is `excused` may."""
    changed = dict(differences(then, first.plain(now), where))
    lines = [
        f"{place}: {change}"
        for place, change in changed.items()
        if not any(fnmatchcase(place, pattern) for pattern in (*corrected, *excused))
    ]
    assert not lines, "\n".join(lines)
    own = [pattern for pattern in corrected if pattern.startswith(f"{where}/")]
    idle = [pattern for pattern in own if not any(fnmatchcase(p, pattern) for p in changed)]
    assert not idle, "these corrections excuse nothing"


def assert_summarised(fit):
    """The summary has a line for each selected term, and true numbers on a coefficient's line."""
    lines = [line.strip() for line in str(fit.summary(se=False)).splitlines()]
    coef = fit.coef()
    for name in {"Intercept", *fit.selected}:
        own = [line[len(name) :] for line in lines if re.match(rf"{re.escape(name)}[ \[]", line)]
        if name not in coef.index:
            assert any(line.startswith(name.partition(",")[0].rstrip(")")) for line in lines), name
        else:
            shown = [float(re.search(r"-?\d[\d.e+-]*", line)[0]) for line in own]
            assert any(np.isclose(coef.loc[name], each, 1e-3, 1e-9).any() for each in shown), name


@pytest.mark.parametrize("name", second.PROGRAMS)
def test_a_program_keeps_its_numbers(name):
    if name == "second partitions":
        pytest.importorskip("dask")
    now, since = dict(second.PROGRAMS[name]()), patterns(CORRECTIONS)
    assert_same(expected("second")[name], now, name, since)
    if name in first.PROGRAMS:
        assert_same(expected("first")[name], now, name, patterns(CORRECTED_BY_SECOND), since)


def test_users_are_told_of_each_correction():
    manual = (Path(__file__).parents[2] / "docs" / "saved-fits.md").read_text(encoding="utf-8")
    upgrading = " ".join(re.search(r"## Upgrading\n(.*?)(\n## |\Z)", manual, re.DOTALL)[1].split())
    every = CORRECTED_BY_SECOND | CORRECTIONS
    assert [phrase for phrase in every if phrase not in upgrading] == []
    assert [each for each in patterns(every) if each.split("/")[0] not in second.PROGRAMS] == []


@pytest.mark.parametrize(
    ("release", "kind"), [(name, kind) for name, each in RELEASES.items() for kind in each.KINDS]
)
def test_saved_fits_and_pickles_open_whole(release, kind):
    then = expected(release)[SAVED_AS[release].format(kind)]
    for name, fit in opened(release, kind):
        assert_same(then, dict(RELEASES[release].estimates(fit)), name)
        assert_summarised(fit)
        if ".rows." in name:
            fit.save("again.qfit", include_data=True)
            assert qdsl.load("again.qfit").coef().equals(fit.coef())
        else:
            with pytest.raises(qdsl.QdslError, match="rows"):
                fit.tidy()


def test_a_saved_large_factor_opens_whole():
    then = expected("second")["second large_factor"]
    for name, fit in opened("second", "panel"):
        now = dict(second.estimates(fit, second.panel()))
        assert_same({key: then[key] for key in now}, now, name)


def test_a_saved_fit_in_partitions_keeps_its_errors():
    then = expected("second")["second partitions"]
    for name, fit in opened("second", "partitioned"):
        now = dict(second.estimates(fit), nid=fit.tidy(se="nid"))
        assert_same({key: then[key] for key in now}, now, name)


@pytest.mark.parametrize(
    ("release", "kind", "program", "result", "arguments"),
    [
        ("first", "plain", "inference", "cluster", {"cluster": "site", "draws": 20}),
        ("first", "censored", "inference", "censored", {"draws": 20}),
        ("second", "left", "second after_other_fits", "left tidy", {"draws": 20}),
        ("second", "clustered", "second after_other_fits", "clustered", {"se": "cluster"}),
    ],
)
def test_saved_rows_serve_inference(release, kind, program, result, arguments):
    table = pickle.loads(saved(release)[f"{kind}.rows.pickle"]).tidy(**arguments)
    where = f"{program}/{result}"
    assert_same(expected(release)[program][result], table, where, excused=patterns(CORRECTIONS))


@pytest.mark.parametrize(
    ("release", "program"), [("first", "scikit_learn"), ("second", "second scikit_learn")]
)
def test_pickled_estimators_predict_and_fit_again(release, program):
    for name, _, X, y in RELEASES[release].estimators():
        model = pickle.loads(saved(release)[f"estimator {name}.pickle"])
        assert_same(expected(release)[program][name], first.estimator_results(model, X, y), name)
        assert clone(model).fit(X, y).predict(X).shape == model.predict(X).shape


def test_an_unfitted_estimator_fits():
    unfitted, data = pickle.loads(saved("first")["estimator unfitted.pickle"]), first.rows()
    assert unfitted.fit(data[["x1"]], data["y"]).fit_.taus.tolist() == [0.31]


def test_pickled_formulas_equal_their_text():
    # An estimator's pickle holds one when its `formula` came from `qdsl.parse`.
    by_kind = pickle.loads(saved("first")["parsed.pickle"])
    models = {first.KINDS[kind]: model for kind, model in by_kind.items()}
    for text, model in [*models.items(), *pickle.loads(saved("second")["parsed.pickle"]).items()]:
        assert model == qdsl.parse(text)
        assert str(model) == str(qdsl.parse(text))


def test_a_saved_fit_keeps_the_coding_that_it_was_fitted_with():
    fit = qdsl.load(recoded.FILE)
    for each in (fit, pickle.loads(pickle.dumps(fit))):
        assert recoded.numbers(each) == pytest.approx([27.13892529662669, 2.7255045716059336])
