import errno
import os
import signal
import subprocess
import sys

import pytest

from qdsl import QdslError
from qdsl.runtime.atomic import write_atomically


def test_a_link_and_permissions_survive(tmp_path):
    file, link = tmp_path / "m.qfit", tmp_path / "latest"
    write_atomically(file, b"old")
    file.chmod(0o640)
    link.symlink_to(file)
    write_atomically(link, b"new")
    assert (file.read_bytes(), file.stat().st_mode & 0o777) == (b"new", 0o640)
    assert link.is_symlink()


def test_a_failed_write_leaves_the_old_file_and_no_other(tmp_path, monkeypatch):
    def full(_):
        raise OSError(errno.ENOSPC, "No space left on device")

    file = tmp_path / "m.qfit"
    file.write_bytes(b"old")
    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(QdslError, match="no space left"):
        write_atomically(file, b"new")
    assert (list(tmp_path.iterdir()), file.read_bytes()) == ([file], b"old")


def test_a_bad_destination_is_named(tmp_path):
    with pytest.raises(QdslError, match="there is no folder"):
        write_atomically(tmp_path / "absent" / "m.qfit", b"")
    with pytest.raises(QdslError, match="cannot write"):
        write_atomically(tmp_path, b"")


@pytest.mark.skipif(sys.platform == "win32", reason="Windows has no SIGTERM to handle")
def test_sigterm_during_a_write_leaves_the_old_file_and_no_other(tmp_path):
    file = tmp_path / "m.qfit"
    file.write_bytes(b"old")
    code = f"""
import os, signal
from qdsl.runtime.atomic import write_atomically
os.fsync = lambda _: signal.raise_signal(signal.SIGTERM)
write_atomically({str(file)!r}, b"training rows")
"""
    assert subprocess.run([sys.executable, "-c", code]).returncode == -signal.SIGTERM
    assert (list(tmp_path.iterdir()), file.read_bytes()) == ([file], b"old")


def test_what_a_killed_process_left_long_ago_is_removed(tmp_path):
    old, in_use = (tmp_path / f".qdsl-{digit * 32}.tmp" for digit in "ab")
    for file in (old, in_use):
        file.write_bytes(b"training rows")
    os.utime(old, (0, 0))
    write_atomically(tmp_path / "m.qfit", b"")
    assert sorted(tmp_path.iterdir()) == [in_use, tmp_path / "m.qfit"]
    assert signal.getsignal(signal.SIGTERM) == signal.SIG_DFL
