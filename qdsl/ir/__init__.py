"""The model as immutable values. Knows nothing of lark or arrays."""
