"""Run the benchmarks named on the command line, or all of them."""

import importlib
import sys
import warnings

from heterofit import FitWarning

PARTS = ("authors", "peers", "samplers", "startup", "cores", "scale")

if __name__ == "__main__":
    warnings.simplefilter("ignore", FitWarning)
    for name in sys.argv[1:] or PARTS:
        if name not in PARTS:
            sys.exit(f"There is no benchmark {name!r}. Choose from {', '.join(PARTS)}.")
        part = importlib.import_module(f"benchmarks.{name}")
        print(f"\n{part.__doc__}")
        for line in part.run():
            print(line, flush=True)
