"""Three models of hidden heterogeneity, described once and fitted by two engines.

Describe a model here, fit it with ``frequentist`` or ``bayesmodels``, and set the fits side by
side with ``comparisons``. In each package the public interface is ``__all__``; submodules are
internal.
"""

from heterofit import datasets
from heterofit.errors import FitWarning, InputError
from heterofit.growth.model import GrowthCurve
from heterofit.growth.published import read_chart
from heterofit.numerics.splines import spline_basis
from heterofit.ordinal.model import OrdinalMixture
from heterofit.tables.reading import read_table
from heterofit.tables.stacking import stack
from heterofit.variance.model import VarianceClusters
from heterofit.version import __version__ as __version__

__all__ = [
    "FitWarning",
    "GrowthCurve",
    "InputError",
    "OrdinalMixture",
    "VarianceClusters",
    "datasets",
    "read_chart",
    "read_table",
    "spline_basis",
    "stack",
]
