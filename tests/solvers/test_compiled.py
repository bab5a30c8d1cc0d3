"""Compiling and caching, with a small kernel in a folder of its own."""

import importlib
import sys

import numba
import numpy as np
import pytest
from numba.core.caching import IndexDataCacheFile
from numba.experimental import jitclass

import qdsl

FILES = {
    "far_constant": "FACTOR = 2.0",
    "far_helper": """
from far_constant import FACTOR
from qdsl.solvers.compiled import inner
@inner
def scaled(x):
    return FACTOR * x
""",
    "small_kernel": """
from far_helper import scaled
from qdsl.solvers.compiled import entry
@entry
def kernel(x):
    return scaled(x)
""",
}


@pytest.fixture
def run(tmp_path, monkeypatch):
    """Imports the kernel anew, as another process would. Gives its value, and if it was cached."""
    for name, text in FILES.items():
        (tmp_path / f"{name}.py").write_text(text)
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path / "cache"))

    def imported():
        try:
            kernel = importlib.import_module("small_kernel").kernel
            return kernel(1.0), bool(kernel._cache_hits)
        finally:
            for name in FILES:
                del sys.modules[name]

    return imported


def test_a_change_to_a_constant_or_a_helper_elsewhere_is_seen(run, tmp_path):
    assert [run(), run()] == [(2.0, False), (2.0, True)]
    (tmp_path / "far_constant.py").write_text("FACTOR = 3.0")
    assert run() == (3.0, False)
    (tmp_path / "far_helper.py").write_text(FILES["far_helper"].replace("*", "+"))
    assert run() == (4.0, False)


@pytest.mark.parametrize("suffix", ["nbi", "nbc"])
@pytest.mark.parametrize("kept", [0, 40])
def test_a_damaged_cache_is_replaced(run, tmp_path, suffix, kept):
    run()
    (file,) = tmp_path.rglob(f"*.{suffix}")
    file.write_bytes(file.read_bytes()[:kept])
    assert [run(), run()] == [(2.0, False), (2.0, True)]


def test_a_full_disk_does_not_stop_the_kernel(run, monkeypatch):
    def refuse(*_):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(IndexDataCacheFile, "_open_for_write", refuse)
    assert [run(), run()] == [(2.0, False), (2.0, False)]


def test_a_fit_leaves_the_callers_numba_working():
    qdsl.fit("y ~ x", {"x": np.arange(9.0), "y": np.arange(9.0) ** 2})

    @jitclass([("value", numba.float64)])
    class Box:
        def __init__(self, value):
            self.value = value

    @numba.njit
    def through_python(x):
        with numba.objmode(y="float64"):
            y = float(x)
        return y

    assert through_python(Box(1.5).value) == 1.5
