"""Run the benchmarks named on the command line, or all of them."""

import sys
import warnings
from types import ModuleType

from heterofit import FitWarning

PARTS = (
    *("authors", "peers", "charts", "classes", "family", "samplers"),
    *("startup", "first", "release", "sooner", "cores", "scale"),
)


def imported(name: str) -> ModuleType:
    """One of them loads PyMC, and the others need not wait for it."""
    if name == "samplers":
        from benchmarks import samplers

        return samplers
    from benchmarks import (
        authors,
        charts,
        classes,
        cores,
        family,
        first,
        peers,
        release,
        scale,
        sooner,
        startup,
    )

    parts = authors, charts, classes, cores, family, first, peers, release, scale, sooner, startup
    return next(part for part in parts if part.__name__ == f"benchmarks.{name}")


if __name__ == "__main__":
    warnings.simplefilter("ignore", FitWarning)
    for name in sys.argv[1:] or PARTS:
        if name not in PARTS:
            sys.exit(f"There is no benchmark {name!r}. Choose from {', '.join(PARTS)}.")
        part = imported(name)
        print(f"\n{part.__doc__}")
        for line in part.run():
            print(line, flush=True)
