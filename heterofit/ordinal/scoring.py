"""The stereotype model's scores, and what they say about the answer scale."""

import numpy as np
import pandas as pd

from heterofit.errors import ArgumentError, listing
from heterofit.ordinal.inference import OrdinalInference

_NEAR, _FIRM = 0.2, 0.75
"""Shares of an even step: for a step's estimate, and for its upper limit."""


def scores(inference: OrdinalInference) -> pd.DataFrame:
    data, layout = inference.data, inference.data.layout
    if not data.structure.scored:
        raise ArgumentError(
            "Scores are estimated under link='stereotype', with three or more answers and some "
            "effect of clusters, items or covariates."
        )
    values = np.where(
        layout.offered, layout.climbed(inference.typical.ladder(layout).steps), np.nan
    )
    index = data.items if layout.by_item else pd.Index(["all"])
    own = data.places.tolist() if data.scale.own else data.questions.answers[0]
    answers = pd.Index(own, name="answer")
    return pd.DataFrame(values, index.rename("item"), answers)


def sentences(inference: OrdinalInference) -> list[str]:
    data, layout = inference.data, inference.data.layout
    if not data.structure.scored:
        return []
    said = []
    if not layout.by_item:
        shown = (f"{score:.2f}" for score in scores(inference).iloc[0])
        said.append(f"From the lowest answer up, the scores are {listing(shown, 30)}.")
    even = 1 / (layout.sizes - 1)[layout.owner]
    near = inference.typical.ladder(layout).steps < _NEAR * even
    firm = near & (inference.widest_steps() < _FIRM * even) if near.any() else near
    if firm.any():
        said.append(
            f"The scores of {_pairs(inference, np.flatnonzero(firm))} coincide, or nearly. "
            "Nothing in the model tells such answers apart, so they could be merged."
        )
    if (near & ~firm).any():
        said.append(
            f"The scores of {_pairs(inference, np.flatnonzero(near & ~firm))} are close, but too "
            "uncertain to say that such answers could be merged."
        )
    return said


def _pairs(inference: OrdinalInference, cuts: np.ndarray) -> str:
    data, layout = inference.data, inference.data.layout
    names = [data.questions.answers[j] for j in layout.owner]
    pairs = [
        f"answers {names[k][layout.lower[k]]!r} and {names[k][layout.upper[k]]!r}"
        + (f" to {data.items[layout.owner[k]]}" if layout.by_item else "")
        for k in cuts
    ]
    return ", and of ".join(pairs[:4]) + (f", and of {len(pairs) - 4} more" if pairs[4:] else "")
