"""How often respondents are put in the wrong cluster."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from heterofit.errors import plural, spelt_out
from heterofit.ordinal.inference import OrdinalInference
from heterofit.reporting.report import Check

_MOSTLY = 0.7


@dataclass(frozen=True, eq=False, repr=False)
class Classification(Check):
    """By true cluster, the shares that are assigned to each. It passes if 70% get their own."""

    error_rate: float
    """The share of all respondents who are expected to be in another cluster than assigned."""


def classification(inference: OrdinalInference) -> Classification:
    data, shares = inference.data, inference.membership
    joint = (shares * data.weights[:, None]).T @ np.eye(data.clusters)[shares.argmax(axis=1)]
    error = float(1 - np.trace(joint) / joint.sum())
    rows = joint / (joint.sum(axis=1, keepdims=True) + 1e-300)
    table = pd.DataFrame(rows, data.cluster_numbers, data.cluster_numbers.rename("assigned"))
    amount = f"about {error:.0%}" if error >= 0.005 else "under 1%"
    sentence = f"If the model holds, {amount} of the respondents are put in the wrong cluster."
    if len(weak := np.flatnonzero(rows.diagonal() < _MOSTLY)):
        missed = spelt_out(f"{1 - rows[r, r]:.0%}" for r in weak)
        sentence += (
            f" So are {missed} of those in {plural('cluster', len(weak))} {spelt_out(weak + 1)}."
        )
    return Classification(not len(weak), sentence, table, error)
