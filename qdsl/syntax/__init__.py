"""Text to the model IR, with source positions."""

from qdsl.syntax.formulas import parse
from qdsl.syntax.keywords import with_options

__all__ = ["parse", "with_options"]
