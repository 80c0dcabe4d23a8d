"""The stored form of the records that both engines save."""

from heterofit.numerics.splines import Spline
from heterofit.storage.codec import Fields, Stored


def write_spline(spline: Spline | None) -> Fields | None:
    if spline is None:
        return None
    return Fields(
        kind=spline.kind,
        degree=spline.degree,
        shape=spline.shape,
        lower=spline.lower,
        upper=spline.upper,
        unit_knots=spline.unit_knots,
    )


def read_spline(stored: Stored | None) -> Spline | None:
    if stored is None:
        return None
    ends, knots = (stored["lower"], stored["upper"]), tuple(stored["unit_knots"])
    return Spline(stored["kind"], stored["degree"], stored["shape"], *ends, knots)
