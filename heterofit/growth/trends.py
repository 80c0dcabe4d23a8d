"""Data that run against the direction to which a spline is held."""

import numpy as np

from heterofit.growth.data import CurveData

_CLEAR = 3.0


def against_the_shape(data: CurveData) -> str:
    """Advice if the response clearly falls along a rising spline, or the reverse; else nothing."""
    for term in data.design.splines:
        held = ("increasing" in term.spline.shape) - ("decreasing" in term.spline.shape)
        correlation = np.corrcoef(term.expression.values(data.mask.rows), data.y)[0, 1]
        if held * correlation * np.sqrt(data.n_obs) < -_CLEAR:
            course, other = ("falls", "decreasing") if held > 0 else ("rises", "increasing")
            default = " (the default)" * (term.spline.kind == "ispline" and held > 0)
            return (
                f"{term.text} is held {term.spline.shape}{default}, but {data.response.text} "
                f"{course} with {term.expression.text}. Give it shape='{other}' or shape='free', "
                "or use frequentist.reference_chart."
            )
    return ""
