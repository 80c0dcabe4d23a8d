"""The names under which a posterior of variance clusters is saved. They belong to the format."""

from bayesmodels.saved import read_circumstances, read_common, write_common
from bayesmodels.variance.records import VarianceSample
from bayesmodels.variance.view import View
from heterofit.storage import Stored
from heterofit.variance.data import VarianceData


def write(view: View) -> Stored:
    return write_common(view.sample) | ({"counts_bind": True} if view.sample.counts_bind else {})


def read(data: VarianceData, stored: Stored) -> View:
    binding = stored.get("counts_bind", False)
    return View(
        data,
        VarianceSample(*read_common(stored), **read_circumstances(stored), counts_bind=binding),
    )
