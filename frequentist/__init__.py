"""The papers' engine. The public interface is ``__all__``; submodules are internal."""

from frequentist.api import fit, load

__all__ = ["fit", "load"]
