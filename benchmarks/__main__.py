"""Run the benchmarks named on the command line, or all of them."""

import sys
import warnings
from importlib import import_module

from heterofit import FitWarning

PARTS = (
    *("authors", "peers", "charts", "classes", "family", "posteriors", "samplers"),
    *("page", "startup", "first", "cores", "scale"),
)

if __name__ == "__main__":
    warnings.simplefilter("ignore", FitWarning)
    for name in sys.argv[1:] or PARTS:
        if name not in PARTS:
            sys.exit(f"There is no benchmark {name!r}. Choose from {', '.join(PARTS)}.")
        part = import_module(f"benchmarks.{name}")
        print(f"\n{part.__doc__}")
        for line in part.run():
            print(line, flush=True)
