"""The names under which a posterior of a growth curve is saved. They belong to the format."""

from bayesmodels.growth.curve_view import SampledCurve
from bayesmodels.growth.lms.view import SampledLms
from bayesmodels.growth.records import GrowthSample
from bayesmodels.growth.view import SampledPaperCurve
from bayesmodels.saved import read_circumstances, read_common, write_common
from heterofit.growth.data import GrowthData
from heterofit.growth.lms.data import LmsData
from heterofit.storage import Stored
from heterofit.storage.codec import read_spline, write_spline


def write(view: SampledCurve) -> Stored:
    return write_common(view.sample) | {"spline": write_spline(view.sample.spline)}


def read(data: GrowthData | LmsData, stored: Stored) -> SampledCurve:
    spline = read_spline(stored["spline"])
    sample = GrowthSample(*read_common(stored), spline, **read_circumstances(stored))
    return (
        SampledLms(data, sample) if isinstance(data, LmsData) else SampledPaperCurve(data, sample)
    )
