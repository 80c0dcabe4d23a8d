"""The likelihood in two forms: the paper's closed one, and one for any nesting and scale."""

from frequentist.variance.nesting import Nesting
from frequentist.variance.nestings.nested import Nested
from frequentist.variance.nestings.one_level import OneLevel
from heterofit.variance.data import VarianceData


def nesting_for(data: VarianceData) -> type[Nesting]:
    return OneLevel if data.as_in_paper and not data.absorbed[0] else Nested
