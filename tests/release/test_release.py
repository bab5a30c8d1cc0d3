"""What was written against the first release, or saved by it, still works and has its numbers."""

import json
import lzma
import math
import pickle
import re
import tarfile
from fnmatch import fnmatchcase
from pathlib import Path

import pytest
from sklearn.base import clone

import qdsl
from tests.release import recoded
from tests.release.corrections import CORRECTIONS
from tests.release.models import KINDS
from tests.release.programs import (
    HERE,
    PROGRAMS,
    estimates,
    estimator_results,
    estimators,
    plain,
    rows,
)

pytestmark = [
    pytest.mark.filterwarnings("ignore::qdsl.QdslWarning"),
    pytest.mark.filterwarnings("ignore::sklearn.exceptions.InconsistentVersionWarning"),
]

EXPECTED = json.loads(lzma.decompress((HERE / "expected.json.xz").read_bytes()))
PATTERNS = [pattern for patterns in CORRECTIONS.values() for pattern in patterns]


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture(scope="module")
def saved():
    with tarfile.open(HERE / "saved.tar.xz") as archive:
        return {member.name: archive.extractfile(member).read() for member in archive}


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


def assert_same(then, now, where, corrected=()):
    changed = dict(differences(then, plain(now), where))
    lines = [
        f"{place}: {change}"
        for place, change in changed.items()
        if not any(fnmatchcase(place, pattern) for pattern in corrected)
    ]
    assert not lines, "\n".join(lines)
    own = [pattern for pattern in corrected if pattern.startswith(f"{where}/")]
    idle = [pattern for pattern in own if not any(fnmatchcase(p, pattern) for p in changed)]
    assert not idle, "these corrections excuse nothing"


@pytest.mark.parametrize("name", PROGRAMS)
def test_a_program_keeps_its_numbers(name):
    assert_same(EXPECTED[name], dict(PROGRAMS[name]()), name, PATTERNS)


def test_users_are_told_of_each_correction():
    manual = (HERE.parents[1] / "docs" / "saved-fits.md").read_text(encoding="utf-8")
    upgrading = " ".join(re.search(r"## Upgrading\n(.*?)(\n## |\Z)", manual, re.DOTALL)[1].split())
    assert [phrase for phrase in CORRECTIONS if phrase not in upgrading] == []
    assert [pattern for pattern in PATTERNS if pattern.split("/")[0] not in PROGRAMS] == []


@pytest.mark.parametrize("kind", KINDS)
def test_saved_fits_and_pickles_open_whole(kind, saved):
    for form in ("bare.qfit", "rows.qfit", "bare.pickle", "rows.pickle"):
        content = saved[f"{kind}.{form}"]
        Path(form).write_bytes(content)
        fit = qdsl.load(form) if form.endswith("qfit") else pickle.loads(content)
        assert_same(EXPECTED[f"fit {kind}"], dict(estimates(fit)), form)
        assert "Intercept" in fit.summary(se=False) or fit.selected
        if form.startswith("rows"):
            fit.save("again.qfit", include_data=True)
            assert qdsl.load("again.qfit").coef().equals(fit.coef())
        else:
            with pytest.raises(qdsl.QdslError, match="rows"):
                fit.tidy()


@pytest.mark.parametrize(
    ("kind", "result", "arguments"),
    [
        ("plain", "cluster", {"cluster": "site", "draws": 20}),
        ("censored", "censored", {"draws": 20}),
    ],
)
def test_saved_rows_serve_inference(kind, result, arguments, saved):
    table = pickle.loads(saved[f"{kind}.rows.pickle"]).tidy(**arguments)
    assert_same(EXPECTED["inference"][result], table, result)


def test_pickled_estimators_predict_and_fit_again(saved):
    for name, _, X, y in estimators():
        model = pickle.loads(saved[f"estimator {name}.pickle"])
        assert_same(EXPECTED["scikit_learn"][name], estimator_results(model, X, y), name)
        assert clone(model).fit(X, y).predict(X).shape == model.predict(X).shape
    unfitted = pickle.loads(saved["estimator unfitted.pickle"])
    assert unfitted.fit(rows()[["x1"]], rows()["y"]).fit_.taus.tolist() == [0.31]


def test_pickled_formulas_equal_their_text(saved):
    # An estimator's pickle holds one when its `formula` came from `qdsl.parse`.
    for kind, model in pickle.loads(saved["parsed.pickle"]).items():
        assert model == qdsl.parse(KINDS[kind])
        assert str(model) == str(qdsl.parse(KINDS[kind]))


def test_a_saved_fit_keeps_the_coding_that_it_was_fitted_with():
    fit = qdsl.load(recoded.FILE)
    for each in (fit, pickle.loads(pickle.dumps(fit))):
        assert recoded.numbers(each) == pytest.approx([27.13892529662669, 2.7255045716059336])
