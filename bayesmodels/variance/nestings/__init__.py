"""The likelihood in two forms: the paper's closed one, and one for any nesting and scale."""

from bayesmodels.variance.nesting import Nesting, NestingShape
from bayesmodels.variance.nestings.nested import Nested
from bayesmodels.variance.nestings.one_level import OneLevel


def nesting_for(layout: NestingShape) -> type[Nesting]:
    return OneLevel if layout.as_in_paper else Nested
