"""Run the benchmarks named on the command line, or all of them."""

import sys
import warnings
from types import ModuleType

from heterofit import FitWarning

PARTS = ("authors", "peers", "samplers", "startup", "cores", "scale")


def imported(name: str) -> ModuleType:
    """Two of them load PyMC, and the others need not wait for it."""
    if name in ("samplers", "startup"):
        from benchmarks import samplers, startup

        return samplers if name == "samplers" else startup
    from benchmarks import authors, cores, peers, scale

    return {"authors": authors, "peers": peers, "cores": cores, "scale": scale}[name]


if __name__ == "__main__":
    warnings.simplefilter("ignore", FitWarning)
    for name in sys.argv[1:] or PARTS:
        if name not in PARTS:
            sys.exit(f"There is no benchmark {name!r}. Choose from {', '.join(PARTS)}.")
        part = imported(name)
        print(f"\n{part.__doc__}")
        for line in part.run():
            print(line, flush=True)
