"""The names under which a fit of an LMS model is saved. They belong to the file format."""

from frequentist.growth.lms.records import LmsEstimate
from frequentist.growth.lms.view import FittedLms
from frequentist.saved import read_bootstrap, write_common
from heterofit.growth.data import Curves
from heterofit.growth.lms.data import LmsData
from heterofit.storage import Fields, Stored

_PLAIN = ("iterations", "degenerate", "singular", "axes", "log_penalties", "freedom", "corrected")
_NAMES = ("binding", "bound_terms")


def write(view: FittedLms) -> Stored:
    curves = view.estimate.curves
    own = {name: getattr(view.estimate, name) for name in _PLAIN + _NAMES}
    own["estimate"] = Fields(beta=curves.beta, theta=curves.theta, root=curves.root)
    return write_common(view) | own


def read(data: LmsData, stored: Stored) -> FittedLms:
    curves = stored["estimate"]
    fields = {name: stored[name] for name in ("settings", "loglik", "converged", *_PLAIN)}
    fields |= {name: tuple(stored[name]) for name in _NAMES}
    fields["curves"] = Curves(curves["beta"], curves["theta"], curves["root"], None)
    return FittedLms(data, LmsEstimate(**fields), read_bootstrap(stored))
