"""Whether p-values, intervals and bands hold: `python -m benchmarks.p_values --help`."""
