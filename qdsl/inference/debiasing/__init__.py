"""Intervals and tests for any term that hold after selection.

A term's estimate is biased by an omitted input only if that input predicts both the response and
the term. So the `controls` are the inputs that predict either (Belloni, Chernozhukov and Kato
2019), and `neighbours` finds the second kind. A named term is refitted beside its controls. For
all candidates at once, `one_step` takes one Newton step towards each of those refits.
"""
