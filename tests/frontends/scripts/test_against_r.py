"""Whatever a script accepts in silence, it computes as R does."""

import io
import json
import lzma
import re
import warnings
from contextlib import redirect_stderr, redirect_stdout
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from qdsl import QdslError, QdslWarning
from qdsl.frontends.scripts import FUNCTIONS
from qdsl.frontends.scripts.assignment import assign
from qdsl.frontends.scripts.objects import Fields, Matrix, flat, labels, names_of, numbered, vector
from qdsl.frontends.scripts.sampling import Stream
from qdsl.frontends.scripts.scope import Scope
from qdsl.syntax.scripts import parse_script

REFERENCE = Path(__file__).parents[2] / "reference"
FROM_R = json.loads(lzma.decompress((REFERENCE / "script_calls.json.xz").read_bytes()))
INPUTS = (REFERENCE / "script_calls.txt").read_text().partition("---")[0]
# No number differs from that of a current R.
HARMLESS = {
    "nobs(mv)": "error",  # quantreg has no such method
    'summary(m, se = "nid", covariance = TRUE)$cov': "columns",  # R's have no names
    "coef(rq(y ~ bs(x, df = 4) + ns(z, 2), 0.3, d))": "names",  # spelt as in qdsl's formulas
    "coef(rq(y ~ I(x - mean(x)), 0.3, d, subset = z > 0))": "names",
    'coef(rq(y ~ x + relevel(factor(g), "c"), 0.3, d))': "names",
    "summary(lm(y ~ x + offset(z), d))$r.squared": "values",  # R 4.2 left the offset in
}
RTOL = 1e-6  # quantreg takes a small constant from the differences that give its densities


def evaluated(text, scope):
    for statement in parse_script(text):
        scope.next_statement()
        value = scope.value(statement.value)
        if statement.target is not None:
            assign(scope, statement.target, value)
        result = value.get()
    return result


def printed(call, scope):
    with redirect_stdout(io.StringIO()) as text, redirect_stderr(text):
        evaluated(call, scope)
        scope.workspace.console.close()
    return vector(text.getvalue().removesuffix("\n"))


def difference(ours, theirs):
    """The first respect in which two values differ. Missing names show as errors, not results."""
    if "error" in theirs:
        return "error"
    if isinstance(ours, Fields):
        parts = list(ours.parts.values())
    elif "parts" in theirs:
        if type(ours) is not pd.DataFrame or "rows" not in theirs:
            return "shape"
        if labels(ours.columns) != theirs["columns"]:
            return "columns"
        if labels(numbered(ours).index) != theirs["rows"]:
            return "rows"
        parts = [vector(column.reset_index(drop=True)) for _, column in ours.items()]
    else:
        return vector_difference(ours, theirs)
    if len(parts) != len(theirs.get("parts", [None])):
        return "shape"
    return next(filter(None, map(difference, parts, theirs["parts"])), None)


def vector_difference(ours, theirs):
    shape = list(ours.shape) if ours.ndim == 2 else [len(ours), 1]
    if type(ours) is pd.DataFrame or shape != theirs.get("dim", [len(theirs["values"]), 1]):
        return "shape"
    x, expected = flat(ours), theirs["values"]
    if x.isna().tolist() != [value is None for value in expected]:
        return "values"
    present, expected = x.dropna().tolist(), [value for value in expected if value is not None]
    kind = {"b": "truth", "f": "number", "i": "number"}.get(x.dtype.kind, "text")
    if present and kind != theirs["kind"]:
        return "kind"
    if kind == "text":
        if list(map(str, present)) != expected:
            return "values"
    elif not np.allclose(np.array(present, float), np.array(expected, float), RTOL, 1e-14):
        return "values"
    if (labels(x.cat.categories) if x.dtype == "category" else None) != theirs.get("levels"):
        return "levels"
    if isinstance(ours, Matrix):
        columns = None if ours.columns.dtype.kind in "iu" else labels(ours.columns)
        if columns not in (None, theirs.get("columns")):
            return "columns"
    names = None if names_of(ours) is None else labels(ours.index)
    expected = ["NA" if name is None else name for name in theirs.get("names", [])]
    return None if names in (None, expected) else "names"


def outcomes():
    start = Scope(Path("a.R"), FUNCTIONS)
    for name, text in re.findall(r"(?m)^> (\S+) (.*)", INPUTS):
        Path(name).write_text(text.replace("\\n", "\n") + "\n")
    with warnings.catch_warnings(action="ignore", category=QdslWarning):
        evaluated(re.sub(r"(?m)^>.*", "", INPUTS), start)
    for call, expected in FROM_R.items():
        start.workspace.random = Stream(1)
        with warnings.catch_warnings(record=True) as said:
            warnings.simplefilter("always")
            warnings.filterwarnings("ignore", "dropped .* rows", QdslWarning)  # R drops them too
            try:
                prints = call.startswith(("cat(", "message("))
                ours = (printed if prints else evaluated)(call, start.branch())
            except QdslError as error:
                yield call, "refused", error.message
                continue
        assert all(each.category is QdslWarning for each in said), (call, str(said[0].message))
        wrong = difference(ours, expected)
        yield call, "same" if not wrong else "warned" if said else wrong, ours


@pytest.mark.usefixtures("folder")
def test_each_call_gives_the_value_of_r_or_warns_or_is_refused():
    found = {call: outcome for call, outcome, _ in outcomes()}
    allowed = ("same", "warned", "refused")
    assert {call: x for call, x in found.items() if x not in allowed} == HARMLESS
    # Refusing is no way to pass: most calls get R's answer, and so does each function.
    same = [call for call, outcome in found.items() if outcome == "same"]
    assert len(same) > 0.8 * sum("error" not in value for value in FROM_R.values())
    assert (called(found) & FUNCTIONS.keys()) - called(same) == {"BIC", "nobs"}  # R has no value


def called(texts):
    return set(re.findall(r"([\w.]+)\(", "\n".join(texts)))
