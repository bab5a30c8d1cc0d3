"""Standard errors, intervals, bands and tests for a fit."""

from qdsl.inference.constancy import ConstancyTest, compare_slopes
from qdsl.inference.intervals import Inference, infer, reusing_inference

__all__ = ["ConstancyTest", "Inference", "compare_slopes", "infer", "reusing_inference"]
