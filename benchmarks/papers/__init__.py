"""The papers' studies, rerun through public formulas: `python -m benchmarks.papers`."""
