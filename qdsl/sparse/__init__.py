"""Designs whose large factors are held sparse, and least squares on them."""

from qdsl.sparse.matrix import MixedMatrix
from qdsl.sparse.projection import residualise

__all__ = ["MixedMatrix", "residualise"]
