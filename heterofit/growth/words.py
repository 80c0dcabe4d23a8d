"""What both engines say about a growth curve."""

import numpy as np

from heterofit.errors import counted
from heterofit.growth import adequacy
from heterofit.growth.layout import Layout
from heterofit.growth.points import Points, Subject
from heterofit.growth.view import GrowthView


def finding(view: GrowthView) -> list[str]:
    below, inside = adequacy.shares_below(view.predictor.checked[1], [0.03, 0.97])["observed"]
    return [
        *_course_of_mean(view),
        _course_of_sd(view),
        f"{below:.1%} of the measurements lie below the chart's 3rd centile and "
        f"{1 - inside:.1%} above its 97th; about 3% should in each case.",
    ]


def _course_of_mean(view: GrowthView) -> list[str]:
    layout = Layout.of(view.data)
    if not layout.x:
        return []
    mean, x = view.predictor.mean(Points.fitted(view.data), Subject.POPULATION), layout.positions
    first, last = (mean[x == end].mean() for end in (x.min(), x.max()))
    return [
        f"The mean of {view.data.response.text} goes from {first:.4g} at {layout.x} {x.min():.4g} "
        f"to {last:.4g} at {layout.x} {x.max():.4g}."
    ]


def _course_of_sd(view: GrowthView) -> str:
    sd, index = view.data.sd, view.predictor.fitted_index()
    low, high = view.predictor.sd(np.array([index.min(), index.max()]))
    around = "a subject's own curve" if view.data.random else "the curve"
    if sd.spec is None:
        return f"The SD around {around} is {low:.3g} throughout."
    name = f"the {sd.index_name.replace('_', ' ')}" if sd.follows_mean else sd.index_name
    return (
        f"The SD around {around} goes from {low:.3g} to {high:.3g} as {name} goes from "
        f"{index.min():.4g} to {index.max():.4g}."
    )


def misfit(view: GrowthView) -> list[str]:
    """Where the chart does not describe its own data."""
    data, predictor = view.data, view.predictor
    (rows, z), layout = predictor.checked, Layout.of(data)
    subject = data.random.subjects.codes[rows] if data.random else np.arange(len(rows))
    x = layout.positions if layout.x else data.x @ predictor.mean_coefficients
    notes = adequacy.faults(z, x[rows], subject, layout.x or "the mean")
    spline, spec = predictor.curves.spline, data.sd.spec
    if spline is not None and spec is not None and data.sd.follows_mean:
        notes += spec.merger_notes(spline, data.sd.index_name)
    return notes


def beyond_sd_range(view: GrowthView, points: Points, subject: Subject) -> list[str]:
    """For new rows whose mean is outside the SD curve's range."""
    spline = view.predictor.curves.spline
    if spline is None or not view.data.sd.follows_mean:
        return []
    if not (outside := int(spline.outside(view.predictor.index(points, subject)).sum())):
        return []
    return [
        f"The mean is outside the fitted range of the SD curve, {spline.lower:.4g} to "
        f"{spline.upper:.4g}, in {counted(outside, 'row')}. There the SD is held at its end value."
    ]
