"""python -m benchmarks.scans [speed] [size] [power] [--scale 0.1]"""

import argparse
import warnings

import qdsl
from benchmarks.scans import power, size, speed

STUDIES = {"speed": speed.report, "size": size.report, "power": power.report}

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("studies", nargs="*", default=list(STUDIES))
parser.add_argument("--scale", type=float, default=1.0, help="a share of the variants, for a trial")
flags = parser.parse_args()
warnings.simplefilter("ignore", qdsl.QdslWarning)
for name in flags.studies:
    STUDIES[name](flags.scale)
