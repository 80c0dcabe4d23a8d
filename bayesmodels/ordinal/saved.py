"""The names under which a posterior of an ordinal mixture is saved. They belong to the format."""

from bayesmodels.ordinal.records import OrdinalSample
from bayesmodels.ordinal.view import SampledMixture
from bayesmodels.saved import read_circumstances, read_common, write_common
from heterofit.ordinal.data import OrdinalData
from heterofit.storage import Stored


def write(view: SampledMixture) -> Stored:
    return write_common(view.sample) | {
        "mode_of_chain": view.sample.mode_of_chain,
        "mode_masses": view.sample.mode_masses,
    }


def read(data: OrdinalData, stored: Stored) -> SampledMixture:
    modes = stored["mode_of_chain"], stored["mode_masses"]
    return SampledMixture(
        data, OrdinalSample(*read_common(stored), *modes, **read_circumstances(stored))
    )
