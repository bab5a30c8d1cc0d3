"""Whether p-values, intervals and bands hold. Each part prints one table."""

import argparse
import warnings
from importlib import import_module

PARTS = ("size", "power", "debiased", "many", "bands")

parser = argparse.ArgumentParser("python -m benchmarks.p_values", description=__doc__)
parser.add_argument("part", choices=PARTS)
parser.add_argument("--runs", type=int, help="replications; for `size`, shuffles of each set")
parser.add_argument("--tuning", action="store_true", help="the sets and seeds kept for tuning")
flags = parser.parse_args()
warnings.simplefilter("ignore")
given = {"runs": flags.runs} if flags.runs else {}
import_module(f"benchmarks.p_values.{flags.part}").main(tuning=flags.tuning, **given)
