import dataclasses
import datetime
import decimal
import io
import json
import pickle
import warnings
import zipfile
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pandas.testing import assert_frame_equal

import qdsl
from qdsl.inference.distribution import with_digest
from qdsl.inference.evidence import with_findings
from qdsl.results.storage import from_bytes
from qdsl.storage.recipes import dump_recipe

VERSION_1 = Path(__file__).parent / "saved_v1"
EXPECTED = json.loads((VERSION_1 / "expected.json").read_text())
NAMES = ["plain", "censored", "rows"]
N = 120


@pytest.fixture
def data():
    frame = qdsl.datasets.zheng2018("I", n=N, p=25, seed=1).data
    frame.loc[3, "x2"] = np.nan
    arm = pd.Categorical(np.resize(["b", "a", "c"], N), ["c", "unused", "a", "b"], ordered=True)
    extra = {"y": np.log(frame["time"]), "arm": arm, "w": np.resize([1, 2], N), "âge b": frame.x9}
    return frame.assign(**extra, site=np.resize(list("pqrstuvwxyz"), N))


def quiet_fit(formula, data):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", qdsl.QdslWarning)
        return qdsl.fit(formula, data)


def through_pickle(fit):
    return pickle.loads(pickle.dumps(fit))


def fields(value):
    """Nested dataclasses as dicts, so that a field added later is compared too."""
    if isinstance(value, tuple):
        return [fields(each) for each in value]
    if dataclasses.is_dataclass(value):
        names = [field.name for field in dataclasses.fields(value) if field.compare]
        return {name: fields(getattr(value, name)) for name in names}
    return value


@pytest.mark.parametrize(
    "formula",
    [
        "y ~ x1 * arm + poly(x2, 2) + scale(`âge b`) + offset(x3) | tau=c(0.2, 0.8), weights=w",
        "Surv(time, event) ~ global(x1:x25) + s(`âge b`) + arm | tau in [0.3, 0.5]",
        "y ~ local(x1:x9) | tau=c(0.3, 0.6)",
        "y ~ x1 + x2 | tau in [0.1, 0.9], grid=exact",
        "y ~ global(x1:x25) | penalty=l0",
        "y ~ 0 + x1 + x2 | penalty=lasso, lambda=100",
        "y ~ x1 + x2 | tau=c(0.3, 0.6), penalty=fused(lasso)",
    ],
)
def test_a_loaded_fit_is_the_same_fit(formula, data, tmp_path):
    fit = quiet_fit(formula, data)
    fit.save(tmp_path / "m.qfit")
    loaded = qdsl.load(tmp_path / "m.qfit")
    saved = with_findings(with_digest(fit._record, fit._training), fit._training)
    np.testing.assert_equal(fields(loaded._record), fields(saved))
    assert loaded._record.warnings and loaded.selected == fit.selected
    assert_frame_equal(loaded.predict(data), fit.predict(data), check_exact=True)
    assert_frame_equal(loaded.path, fit.path, check_exact=True)
    assert str(loaded) == str(fit)


def test_rows_are_saved_only_when_asked(data, tmp_path):
    fit, path = quiet_fit("y ~ x1 + x2", data), tmp_path / "m.qfit"
    a_value = data["x1"].to_numpy()[7].tobytes()
    fit.save(path, include_data=True)
    assert a_value in path.read_bytes()
    fit.save(path)
    assert a_value not in path.read_bytes() and b"site" not in path.read_bytes()
    with pytest.raises(qdsl.QdslError, match="include_data"):
        qdsl.load(path).save(path, include_data=True)


@pytest.mark.filterwarnings("ignore:errors from only")
def test_inference_from_saved_rows_gives_the_same_numbers(data):
    fit = quiet_fit("y ~ x1 + x2 + arm", data)
    options = {"se": "boot", "draws": 100, "cluster": "site"}
    assert_frame_equal(through_pickle(fit).tidy(**options), fit.tidy(**options), check_exact=True)


def test_rows_keep_their_types_order_and_index(data):
    frame = data.assign(
        small=np.arange(N, dtype=np.float32),
        flag=np.resize([True, False], N),
        count=pd.array(np.resize([1, None, 2**60 + 1], N), dtype="Int64"),
        maybe=pd.array(np.resize([True, None], N), dtype="boolean"),
        text=pd.array(np.resize(["é", None], N), dtype="string"),
        mixed=pd.Series(["a", 2, 2.5, None] * (N // 4), dtype=object),
        dose=pd.Categorical(np.resize([10, 5], N), [10, 5]),
        day=pd.date_range("2020-01-01", periods=N),
    ).set_axis([f"r{row // 2}" for row in range(N)])
    frame.insert(2, "small", 7, allow_duplicates=True)
    assert_frame_equal(through_pickle(quiet_fit("y ~ x1", frame))._training.frame, frame)


ODD_COLUMNS = {
    "dates": lambda: [datetime.date(2020, 1, 1 + row % 3) for row in range(N)],
    "zoned": lambda: pd.to_datetime(np.arange(N) % 3, unit="D", utc=True),
    "bins": lambda: pd.cut(np.arange(N) % 7, 3),
    "bytes": lambda: [b"\xff", b"a"] * (N // 2),
    "decimals": lambda: [decimal.Decimal(row) / 8 for row in range(N)],
    "sparse": lambda: pd.arrays.SparseArray(np.arange(N) % 3),
    "arrow": lambda: pd.array(np.arange(N) % 5, dtype="int64[pyarrow]"),
    "big-endian": lambda: np.arange(N).astype(">f8"),
}


@pytest.mark.parametrize("kind", ODD_COLUMNS)
def test_a_column_of_another_type_gives_the_same_design(kind, data):
    term = "factor(odd)" if kind in ("dates", "zoned") else "odd"
    fit = quiet_fit(f"y ~ x1 + {term}", data.assign(odd=ODD_COLUMNS[kind]()))
    rebuilt = through_pickle(fit)._training.plan
    assert dump_recipe(rebuilt.recipe) == dump_recipe(fit._record.recipe)
    np.testing.assert_array_equal(rebuilt.problem.sample.X, fit._training.plan.problem.sample.X)


@pytest.mark.parametrize(
    "value",
    [[1], {"a": 1}, (1, 2), lambda: 0, 1j, np.inf, 10**400, "\ud800"],
    ids=lambda value: type(value).__name__,
)
def test_an_odd_unused_column_does_not_stop_a_pickle(value, data):
    frame = data[["y", "x1"]].assign(odd=pd.Series([value] * N, dtype=object))
    frame.index = pd.MultiIndex.from_arrays([np.arange(N), np.arange(N)])
    loaded = through_pickle(qdsl.fit("y ~ . - odd", frame))
    np.testing.assert_array_equal(loaded._training.frame["x1"], frame["x1"])


def test_rows_edited_after_the_fit_are_not_trusted(data):
    fit = qdsl.fit("y ~ x1", data)
    fit._training.frame["x1"] = 2 * data["x1"]
    with pytest.warns(qdsl.QdslWarning, match="not those that were fitted"):
        loaded = through_pickle(fit)
    assert loaded._training is None and loaded.coef().equals(fit.coef())


@pytest.mark.parametrize("name", NAMES)
def test_version_1_files_still_load(name):
    fit, new, expected = qdsl.load(VERSION_1 / f"{name}.qfit"), EXPECTED["new"], EXPECTED[name]
    assert qdsl.parse(fit.formula) == qdsl.parse(expected["formula"])
    assert (fit.selected, fit.lambda_) == (expected["selected"], expected["lambda"])
    np.testing.assert_allclose(fit.predict(new), expected["predictions"], rtol=1e-12)
    assert fit.score(new) == pytest.approx(expected["score"], rel=1e-12)


def test_version_1_rows_and_pickles_still_load():
    fit = pickle.loads((VERSION_1 / "rows.pickle").read_bytes())
    frame = fit._training.frame
    assert_frame_equal(qdsl.load(VERSION_1 / "rows.qfit")._training.frame, frame)
    assert list(frame["arm"].cat.categories) == ["none", "low", "high"]
    assert frame["visits"].dtype == "Int64" and frame["visits"].isna().sum() == 1
    assert_frame_equal(qdsl.fit(fit.formula, frame).coef(), fit.coef())


@cache
def members(name):
    with zipfile.ZipFile(VERSION_1 / f"{name}.qfit") as archive:
        return {member: archive.read(member) for member in archive.namelist()}


def zipped(contents, compression=zipfile.ZIP_STORED):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", compression) as archive:
        for member, content in contents.items():
            archive.writestr(member, content)
    return buffer.getvalue()


def manifest_of(name):
    return json.loads(members(name)["manifest.json"])


def with_manifest(name, manifest):
    return zipped(members(name) | {"manifest.json": json.dumps(manifest)})


def with_array(key, array=None, claimed_shape=None):
    buffer = io.BytesIO()
    if claimed_shape:
        header = {"descr": "<f8", "fortran_order": False, "shape": claimed_shape}
        np.lib.format.write_array_header_1_0(buffer, header)
    else:
        np.save(buffer, array)
    return zipped(members("rows") | {manifest_of("rows")["fit"][key]: buffer.getvalue()})


BAD_FILES = {
    "empty": (lambda: b"", "is empty"),
    "text": (lambda: b"y,x\n1,2\n", "not a saved qdsl fit"),
    "pickle": (lambda: pickle.dumps([1]), "not a saved qdsl fit"),
    "other zip": (lambda: zipped({"a.txt": "a"}), "not a saved qdsl fit"),
    "other manifest": (lambda: zipped({"manifest.json": "[]"}), "not a saved qdsl fit"),
    "truncated": (lambda: zipped(members("plain"))[:900], "cut short"),
    "compressed": (lambda: zipped(members("plain"), zipfile.ZIP_DEFLATED), "compression"),
    "newer": (lambda: with_manifest("plain", {"format": "qdsl-fit", "version": 4}), "newer qdsl"),
    "not a number": (
        lambda: with_manifest("plain", manifest_of("plain") | {"a": np.nan}),
        "damaged",
    ),
    "no arrays": (lambda: zipped({"manifest.json": members("plain")["manifest.json"]}), "missing"),
    "objects": (lambda: with_array("taus", np.array([0.5], dtype=object)), "damaged"),
    "huge shape": (lambda: with_array("taus", claimed_shape=(10**13,)), "damaged"),
    "wrong shape": (lambda: with_array("coefficients", np.zeros((2, 5))), "damaged"),
    "far column": (lambda: with_array("columns", np.array([0, 1, 2, 3, 5])), "damaged"),
    "negative column": (lambda: with_array("columns", np.array([-1, 0, 1, 2, 3])), "damaged"),
    "level": (lambda: with_array("taus", np.array([np.nan])), "damaged"),
    "coefficient": (lambda: with_array("coefficients", np.full((1, 5), np.nan)), "damaged"),
}


@pytest.mark.parametrize("case", BAD_FILES)
def test_a_bad_file_is_named_and_explained(case, tmp_path):
    content, message = BAD_FILES[case]
    (tmp_path / "bad.qfit").write_bytes(content())
    with pytest.raises(qdsl.QdslError, match=rf"bad\.qfit .*{message}"):
        qdsl.load(tmp_path / "bad.qfit")


def test_bad_paths(data, tmp_path):
    for path, message in [(tmp_path / "no", "no such file"), (tmp_path, "cannot read"), (3, "int")]:
        with pytest.raises(qdsl.QdslError, match=message):
            qdsl.load(path)
    with pytest.raises(qdsl.QdslError, match="no folder"):
        qdsl.fit("y ~ x1", data).save(tmp_path / "absent" / "m.qfit")


@settings(max_examples=200)
@given(st.sampled_from(NAMES), st.randoms(use_true_random=False), st.booleans())
def test_changed_bytes_are_refused_or_harmless(name, random, truncate):
    content = bytearray((VERSION_1 / f"{name}.qfit").read_bytes())
    place = random.randrange(len(content))
    if truncate:
        del content[place:]
    else:
        content[place] ^= random.randrange(1, 256)
    try:
        fit = from_bytes(bytes(content))
    except qdsl.QdslError:
        return
    np.testing.assert_allclose(fit.predict(EXPECTED["new"]), EXPECTED[name]["predictions"], 1e-12)


def places(node):
    """Every (container, key) of a JSON value."""
    if isinstance(node, dict | list):
        for key in node if isinstance(node, dict) else range(len(node)):
            yield node, key
            yield from places(node[key])


DELETE = object()
REPLACEMENTS = [DELETE, None, True, -1, 0, 2, 10**30, 0.5, np.nan, "", "x1", "arrays/0.npy", [], {}]


@pytest.mark.filterwarnings("ignore")
@settings(max_examples=300)
@given(st.sampled_from(NAMES), st.randoms(use_true_random=False), st.sampled_from(REPLACEMENTS))
def test_a_changed_manifest_raises_nothing_but_qdsl_errors(name, random, replacement):
    manifest = manifest_of(name)
    container, key = random.choice(list(places(manifest)))
    if replacement is DELETE:
        del container[key]
    else:
        container[key] = replacement
    try:
        fit = from_bytes(with_manifest(name, manifest))
        assert fit.predict(EXPECTED["new"]).shape == (4, len(fit.taus))
        assert fit.coef().shape[1] == len(fit.taus) and str(fit)
        assert fit.lambda_ is None or fit.lambda_ in fit.path["lambda"].tolist()
    except qdsl.QdslError:
        pass


def test_a_huge_selection_is_saved_with_the_evidence_that_matters(tmp_path, monkeypatch):
    monkeypatch.setattr("qdsl.inference.evidence._ALL_TESTED", 0)
    fit = qdsl.fit("y ~ global(.)", qdsl.datasets.zheng2015(n=150, p=2500).data)
    fit.save(tmp_path / "a.qfit")
    with pytest.warns(qdsl.QdslWarning, match="not tested"):
        saved = qdsl.load(tmp_path / "a.qfit").evidence()
    count = len(fit.selected) + 1
    pd.testing.assert_frame_equal(saved.head(count), fit.evidence().head(count))
