"""Pickled fits name this module and its function, so neither may move."""

from qdsl.results.fit import from_bytes

__all__ = ["from_bytes"]
