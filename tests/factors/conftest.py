import pytest

from qdsl.compiler import factors
from qdsl.sparse import MixedMatrix


@pytest.fixture
def never_expanded(monkeypatch):
    """Small panels take the sparse route, and expanding many columns of many rows fails."""
    monkeypatch.setattr(factors, "_FEW_COLUMNS", 0)
    monkeypatch.setattr(factors, "_LITTLE_WORK", 0)
    expand = MixedMatrix.__array__

    def checked(matrix, *arguments, **options):
        assert min(len(matrix), len(matrix.sparse_columns)) < 50, "a large factor was expanded"
        return expand(matrix, *arguments, **options)

    monkeypatch.setattr(MixedMatrix, "__array__", checked)
