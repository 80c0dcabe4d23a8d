"""The names under which a posterior of variance clusters is saved. They belong to the format."""

from bayesmodels.saved import read_circumstances, read_common, write_common
from bayesmodels.variance.records import VarianceSample
from bayesmodels.variance.view import SampledVariances
from heterofit.storage import Stored
from heterofit.variance.data import VarianceData


def write(view: SampledVariances) -> Stored:
    return write_common(view.sample) | ({"counts_bind": True} if view.sample.counts_bind else {})


def read(data: VarianceData, stored: Stored) -> SampledVariances:
    binding = stored.get("counts_bind", False)
    return SampledVariances(
        data,
        VarianceSample(*read_common(stored), **read_circumstances(stored), counts_bind=binding),
    )
