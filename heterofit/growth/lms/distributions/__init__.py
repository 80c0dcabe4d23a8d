"""The distributions that an LMS model can have, one to a file.

To add one, write its file here and list it below. That serves the frequentist engine and every
chart. A file of the same name in ``bayesmodels/growth/lms/distributions`` serves the other engine.
"""

from heterofit.growth.lms.distributions.base import Distribution
from heterofit.growth.lms.distributions.bccg import BoxCoxNormal
from heterofit.growth.lms.distributions.bcpe import BoxCoxPowerExponential
from heterofit.growth.lms.distributions.bct import BoxCoxT
from heterofit.growth.lms.distributions.normal import Normal
from heterofit.growth.lms.distributions.shash import SinhArcsinh

FAMILIES: dict[str, type[Distribution]] = {
    family.name: family
    for family in (Normal, BoxCoxNormal, BoxCoxT, BoxCoxPowerExponential, SinhArcsinh)
}
