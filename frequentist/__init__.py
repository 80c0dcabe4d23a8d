"""The papers' engine. The public interface is ``__all__``; submodules are internal."""

from frequentist.api import fit, load
from frequentist.doors import ring_test
from frequentist.selection import select

__all__ = ["fit", "load", "ring_test", "select"]
