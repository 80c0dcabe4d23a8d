"""The papers' engine. The public interface is ``__all__``; submodules are internal."""

from frequentist.api import fit, load
from frequentist.doors import latent_classes, reference_chart, ring_test
from frequentist.selection import select

__all__ = ["fit", "latent_classes", "load", "reference_chart", "ring_test", "select"]
