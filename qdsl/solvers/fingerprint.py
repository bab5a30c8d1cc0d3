"""A key for a kernel's cached machine code. numba's own covers only the kernel's file."""

from __future__ import annotations

import hashlib
import inspect
from collections.abc import Callable
from pathlib import Path
from typing import Any

_ALWAYS = ("compiled.py", "numba_internals/linking.py", "numba_internals/views.py")


def fingerprint(function: Callable[..., Any]) -> str:
    """A digest of the files and constants of `function` and of all that it calls."""
    files = {str(Path(__file__).parent / name) for name in _ALWAYS}
    constants, reached = set(), [function]
    for each in reached:
        files.add(each.__code__.co_filename)
        for name in each.__code__.co_names:
            value = each.__globals__.get(name)
            callee = getattr(value, "py_func", None)
            if callee is not None and callee not in reached:
                reached.append(callee)
            elif isinstance(value, int | float | tuple):
                constants.add(f"{each.__module__}.{name}={value!r}")
            elif inspect.ismodule(value) and value.__name__.startswith("qdsl."):
                files.add(inspect.getfile(value))
    sources = sorted(Path(file).read_bytes() for file in files)
    return hashlib.sha256(repr((sources, sorted(constants))).encode()).hexdigest()[:12]
