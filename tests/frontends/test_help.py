"""What `help()`, an editor and a type checker know of the public functions."""

import doctest
import inspect
import pydoc

import pytest

import qdsl
from qdsl.syntax.options import OPTIONS

PUBLIC = {name: getattr(qdsl, name) for name in qdsl.__all__}
METHODS = {
    f"{name}.{key}": each for name in ("Fit", "Study") for key, each in vars(PUBLIC[name]).items()
}
FUNCTIONS = {
    name: each
    for name, each in (PUBLIC | METHODS).items()
    if (inspect.isfunction(each) and "._" not in name) or name == "QuantileModel"
}


def run_examples(owner, names):
    examples = doctest.DocTestParser().get_doctest(owner.__doc__, names, owner.__name__, None, 0)
    assert examples.examples, "its help has no example"
    assert not doctest.DocTestRunner().run(examples, clear_globs=False).failed
    return examples.globs


@pytest.fixture(scope="module")
def names():
    return run_examples(qdsl, {})


@pytest.mark.parametrize("name", FUNCTIONS)
def test_each_function_has_an_example_that_runs(name, names, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    run_examples(FUNCTIONS[name], names)


def test_no_function_hides_its_arguments_or_its_result():
    signatures = {name: inspect.signature(each) for name, each in FUNCTIONS.items()}
    assert [name for name, each in signatures.items() if "**" in str(each)] == ["Fit.plot"]
    assert [name for name, each in signatures.items() if each.return_annotation == "Any"] == []


def test_help_lists_and_explains_every_option():
    text = pydoc.render_doc(qdsl.fit)
    assert [name for name, option in OPTIONS.items() if f"{name}: {option.help}" not in text] == []
    assert OPTIONS.keys() < inspect.signature(qdsl.fit).parameters.keys()
    assert OPTIONS.keys() < qdsl.QuantileModel().get_params().keys()
