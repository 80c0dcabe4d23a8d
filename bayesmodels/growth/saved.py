"""The names under which a posterior of a growth curve is saved. They belong to the format."""

from bayesmodels.growth.records import GrowthSample
from bayesmodels.growth.view import View
from bayesmodels.saved import read_circumstances, read_common, write_common
from heterofit.growth.data import GrowthData
from heterofit.storage import Stored
from heterofit.storage.records import read_spline, write_spline


def write(view: View) -> Stored:
    return write_common(view.sample) | {"spline": write_spline(view.sample.spline)}


def read(data: GrowthData, stored: Stored) -> View:
    spline = read_spline(stored["spline"])
    return View(data, GrowthSample(*read_common(stored), spline, **read_circumstances(stored)))
