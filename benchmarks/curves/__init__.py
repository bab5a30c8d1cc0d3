"""Accuracy, coverage and speed of `s(x, df=auto)`."""
