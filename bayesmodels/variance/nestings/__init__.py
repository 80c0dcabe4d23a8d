"""The likelihood for each number of nested random intercepts. Each is one file."""

from bayesmodels.variance.nesting import Nesting
from bayesmodels.variance.nestings.one_level import OneLevel

NESTINGS: dict[int, type[Nesting]] = {1: OneLevel}
