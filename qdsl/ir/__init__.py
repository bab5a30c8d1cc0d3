"""The model as immutable values. Knows nothing of lark or arrays."""

from qdsl.ir import printing as _printing  # noqa: F401  (gives every node its `str`)
