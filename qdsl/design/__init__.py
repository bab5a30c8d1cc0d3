"""From a model and a table to matrices, and the recipe that builds them again from new rows."""

from qdsl.design.building import Design, build
from qdsl.design.frames import as_frame
from qdsl.design.matrices import Layout, Outcome, Rows
from qdsl.design.recipe import Recipe
from qdsl.design.spline_effects import SplineEffect

__all__ = ["Design", "Layout", "Outcome", "Recipe", "Rows", "SplineEffect", "as_frame", "build"]
