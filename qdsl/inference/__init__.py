"""Standard errors, intervals, bands, tests and measures for a fit."""

from qdsl.inference.assessment import reusing_inference
from qdsl.inference.intervals import Inference, infer

__all__ = ["Inference", "infer", "reusing_inference"]
