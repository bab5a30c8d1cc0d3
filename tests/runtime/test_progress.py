import io
import sys
import time

import pytest

from qdsl.runtime import progress
from qdsl.runtime.floating_point import shielded
from qdsl.runtime.parallel import execution, parallel_map
from qdsl.runtime.progress import announce, track


class Screen(io.StringIO):
    def __init__(self, terminal):
        super().__init__()
        self.isatty = lambda: terminal


@pytest.fixture
def shown(monkeypatch):
    """What `work` draws when bars appear at once."""
    import rich.progress  # noqa: F401  (so that the first bar is not late)

    monkeypatch.setattr(progress, "DELAY", 0)
    monkeypatch.setenv("TERM", "xterm")

    def run(work, terminal, setting=None):
        screen = Screen(terminal)
        with monkeypatch.context() as patch, execution(progress=setting):
            patch.setattr(sys, "stderr", screen)
            work()
        return screen.getvalue()

    return run


def slow_loop(*_):
    for _ in track(range(3), "lambdas [x]"):
        time.sleep(0.08)


@pytest.mark.parametrize(
    ("terminal", "setting", "expected"),
    [(True, None, True), (False, None, False), (False, True, True), (True, False, False)],
)
def test_where_a_bar_appears(shown, capsys, terminal, setting, expected):
    assert ("lambdas [x]" in shown(slow_loop, terminal, setting)) == expected
    assert capsys.readouterr().out == ""


def test_only_the_outermost_loop_of_several_steps_has_a_bar(shown):
    text = shown(lambda: parallel_map(slow_loop, None, range(2), "folds"), terminal=True)
    assert "folds" in text and "2/2" in text and "lambdas" not in text
    assert "lambdas" in shown(lambda: parallel_map(slow_loop, None, [0], "models"), terminal=True)


def test_quick_work_shows_nothing(shown, monkeypatch):
    monkeypatch.setattr(progress, "DELAY", 60)
    assert shown(slow_loop, terminal=True) == ""


def test_leaving_a_loop_early_frees_the_screen(shown):
    def work():
        for _ in track(iter("abc"), "first"):
            break
        slow_loop()

    assert "lambdas" in shown(work, terminal=True)


def test_announce(shown):
    assert shown(lambda: announce("compiling"), terminal=False) == "compiling\n"
    assert shown(lambda: announce("compiling"), terminal=True, setting=False) == ""


@pytest.mark.parametrize("setting", [None, False])
def test_a_long_call_without_a_loop_shows_a_clock(shown, setting):
    @shielded
    def call(progress):
        time.sleep(0.15)
        slow_loop() if progress is None else None

    text = shown(lambda: call(progress=setting), True)
    assert ("working" in text) == ("lambdas [x]" in text) == (setting is None)
