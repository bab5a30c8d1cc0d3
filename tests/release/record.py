"""Made rows.csv, expected.json.xz and saved.tar.xz, with the first release (commit e9a7f2b):

    git worktree add ../release e9a7f2b
    cp -r tests/release ../release/tests/ && cd ../release && python -m tests.release.record

It refuses any other code. A result that has changed for a reason goes in corrections.py.
"""

import contextlib
import io
import json
import lzma
import pickle
import tarfile
import tempfile
import warnings
from pathlib import Path

import qdsl
from tests.release.models import KINDS, simulate
from tests.release.programs import HERE, PROGRAMS, estimators, plain, rows


def in_a_new_folder(program):
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        return plain(dict(program()))


def saved_files():
    for name, formula in KINDS.items():
        fit = qdsl.fit(formula, rows())
        fit.save("bare.qfit")
        fit.save("rows.qfit", include_data=True)
        yield f"{name}.bare.qfit", Path("bare.qfit").read_bytes()
        yield f"{name}.rows.qfit", Path("rows.qfit").read_bytes()
        yield f"{name}.bare.pickle", pickle.dumps(qdsl.load("bare.qfit"), protocol=4)
        yield f"{name}.rows.pickle", pickle.dumps(fit, protocol=4)
    for name, model, _, _ in estimators():
        yield f"estimator {name}.pickle", pickle.dumps(model, protocol=4)
    yield "estimator unfitted.pickle", pickle.dumps(qdsl.QuantileModel(tau=0.31), protocol=4)
    parsed = {name: qdsl.parse(formula) for name, formula in KINDS.items()}
    yield "parsed.pickle", pickle.dumps(parsed, protocol=4)


def main():
    if (Path(qdsl.__file__).parent / "storage").exists():
        raise SystemExit(f"{qdsl.__file__} is not the first release")
    warnings.simplefilter("ignore", qdsl.QdslWarning)
    simulate().to_csv(HERE / "rows.csv", index=False)
    expected = {name: in_a_new_folder(program) for name, program in PROGRAMS.items()}
    (HERE / "expected.json.xz").write_bytes(lzma.compress(json.dumps(expected).encode()))
    with (
        tempfile.TemporaryDirectory() as folder,
        contextlib.chdir(folder),
        tarfile.open(HERE / "saved.tar.xz", "w:xz") as archive,
    ):
        for name, content in saved_files():
            member = tarfile.TarInfo(name)
            member.size = len(content)
            archive.addfile(member, io.BytesIO(content))


if __name__ == "__main__":
    main()
