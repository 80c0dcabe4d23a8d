"""The only place where this engine consults the other.

It may take three things: the range of a spline in the mean, so that both engines fit the same
basis; the default λ of the MCP prior; and starting points. It never takes a likelihood.
"""

from frequentist.api import fit_quietly
from heterofit import VarianceClusters


def selected_lam(model: VarianceClusters) -> float:
    return float(fit_quietly(model).lam)
