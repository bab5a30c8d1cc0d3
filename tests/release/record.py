"""Writes a release's expected.json.xz and saved.tar.xz, with that release's own code:

    git worktree add ../release a777988
    python -P tests/release/record.py second ../release

It refuses any other commit. A result that has changed for a reason goes in corrections.py.
"""

import contextlib
import io
import json
import lzma
import subprocess
import sys
import tarfile
import tempfile
import warnings
from importlib import import_module
from pathlib import Path

COMMITS = {"first": "e9a7f2b", "second": "a777988"}


@contextlib.contextmanager
def new_folder():
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        yield


def main(name, checkout):
    head = subprocess.check_output(["git", "-C", checkout, "rev-parse", "HEAD"], text=True)
    if not head.startswith(COMMITS[name]):
        raise SystemExit(f"{checkout} is not at {COMMITS[name]}")
    # The package comes from the release, and the programs from here.
    sys.path.insert(0, str(Path(checkout).resolve()))
    warnings.simplefilter("ignore", import_module("qdsl").QdslWarning)
    sys.path[0] = str(Path(__file__).resolve().parents[2])
    release = import_module(f"tests.release.{name}.programs")
    plain = import_module("tests.release.first.programs").plain
    expected = {}
    for label, program in release.PROGRAMS.items():
        with new_folder():
            expected[label] = plain(dict(program()))
    (release.HERE / "expected.json.xz").write_bytes(lzma.compress(json.dumps(expected).encode()))
    with new_folder(), tarfile.open(release.HERE / "saved.tar.xz", "w:xz") as archive:
        for label, content in release.saved_files():
            member = tarfile.TarInfo(label)
            member.size = len(content)
            archive.addfile(member, io.BytesIO(content))


if __name__ == "__main__":
    main(*sys.argv[1:])
