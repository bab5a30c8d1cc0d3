import re
from types import SimpleNamespace

import pytest

from qdsl.frontends.cli import main
from tests.real_data import r_data


@pytest.fixture
def folder(tmp_path, monkeypatch):
    """The working folder, with engel.csv and lung.csv in it."""
    monkeypatch.chdir(tmp_path)
    r_data("quantreg", "engel").to_csv("engel.csv", index=False)
    r_data("survival", "cancer").to_csv("lung.csv", index=False)
    return tmp_path


@pytest.fixture
def command(folder, capsys):
    def run(*arguments):
        status = main(arguments)
        out, err = capsys.readouterr()
        # Whichever test first needs a kernel also gets the notice that it is being compiled.
        err = re.sub(r"(?m)^compiling .*\n", "", err)
        return SimpleNamespace(status=status, out=out, err=err)

    return run


@pytest.fixture
def no_fits(monkeypatch):
    """Fails the test if any model is solved."""

    def estimate(*arguments):
        pytest.fail("a fit started")

    monkeypatch.setattr("qdsl.compiler.assembly.estimate_with_curves", estimate)


@pytest.fixture
def without_pictures(monkeypatch):
    """Drawing takes most of the time of a report."""
    monkeypatch.setattr("qdsl.presentation.report._figures", lambda *arguments: ())
    monkeypatch.setattr("qdsl.presentation.studies._MOST_PANELS", 0)
