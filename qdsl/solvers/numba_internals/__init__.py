"""All that leans on numba's internals. `solvers.compiled` alone imports it, on its fast path."""
