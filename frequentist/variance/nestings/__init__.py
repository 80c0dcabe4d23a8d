"""The likelihood for each number of nested random intercepts. Each is one file."""

from frequentist.variance.nesting import Nesting
from frequentist.variance.nestings.one_level import OneLevel

NESTINGS: dict[int, type[Nesting]] = {1: OneLevel}
