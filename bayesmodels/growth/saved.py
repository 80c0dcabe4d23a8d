"""The names under which a posterior of a growth curve is saved. They belong to the format."""

from bayesmodels.growth.curve_view import CurveView
from bayesmodels.growth.lms.view import LmsView
from bayesmodels.growth.records import GrowthSample
from bayesmodels.growth.view import View
from bayesmodels.saved import read_circumstances, read_common, write_common
from heterofit.growth.data import GrowthData
from heterofit.growth.lms.data import LmsData
from heterofit.storage import Stored
from heterofit.storage.records import read_spline, write_spline


def write(view: CurveView) -> Stored:
    return write_common(view.sample) | {"spline": write_spline(view.sample.spline)}


def read(data: GrowthData | LmsData, stored: Stored) -> CurveView:
    spline = read_spline(stored["spline"])
    sample = GrowthSample(*read_common(stored), spline, **read_circumstances(stored))
    return LmsView(data, sample) if isinstance(data, LmsData) else View(data, sample)
