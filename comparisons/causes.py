"""Why two engines' estimates differ. Each possible cause is taken away, to see what gap is left."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from bayesmodels.inference import Sampled
from heterofit.errors import counted, listing
from heterofit.numerics.arrays import Array

NOT_THE_MAXIMUM = "not the maximum"
ENOUGH = 0.5
"""The share of the gap that makes a cause the cause."""


class Cause(NamedTuple):
    name: str
    figure: float
    clause: str
    """What is so, with that figure."""
    closing: pd.Series
    """By term, what taking it away would add to the frequentist estimate less the Bayesian one."""
    advice: str = ""


def ranked(causes: Sequence[Cause], table: pd.DataFrame) -> pd.DataFrame:
    """By the share of the gap that each accounts for. ``table`` has the terms that disagree."""
    estimate, rows = table["frequentist_estimate"], {}
    for cause in causes:
        moved = estimate + cause.closing[table.index]
        left = ((moved - table["bayes_estimate"]) / table["bayes_se"]).abs().sum()
        rows[cause.name] = {
            "share": float(np.clip(1 - left / table["difference"].abs().sum(), 0, 1)),
            "still_outside": int(
                (~moved.between(table["bayes_lower"], table["bayes_upper"])).sum()
            ),
            "figure": cause.figure,
            "finding": cause.clause,
        }
    found = pd.DataFrame.from_dict(
        rows, "index", columns=["share", "still_outside", "figure", "finding"]
    )
    return found.rename_axis("cause").sort_values("share", ascending=False, kind="stable")


def sentences(causes: Sequence[Cause], order: pd.DataFrame, terms: int) -> list[str]:
    if order.empty:
        return []
    shares = [f"{name} ({share:.0%})" for name, share in order["share"].items()]
    first, top = next(c for c in causes if c.name == order.index[0]), order.iloc[0]
    if top["share"] < ENOUGH:
        tested = f"No cause that was tested accounts for half of that gap: {listing(shares)}."
        return [tested, *([f"The largest is that {first.clause}."] if top["share"] > 0.2 else [])]
    left = f"{top['still_outside'] or 'none'} of the {counted(terms, 'term')}"
    left = left if terms > 1 else "the term still" if top["still_outside"] else "no term"
    said = (
        f"The cause is that {first.clause}. That accounts for {top['share']:.0%} of the gap, and "
        f"without it {left} would be outside. {first.advice}"
    )
    return [said.strip(), *([f"Also tested: {listing(shares[1:])}."] if shares[1:] else [])]


def term_draws(posterior: Sampled) -> pd.DataFrame:
    names, draws = posterior.terms()
    return pd.DataFrame(draws.reshape(-1, len(names)), columns=names)


def held_at(draws: pd.DataFrame, others: Array, values: Array) -> pd.Series:
    """How the terms' means would move if other quantities were known to have some values."""
    centre, spread = others.mean(axis=0), others.std(axis=0) + 1e-300
    slopes = np.linalg.lstsq((others - centre) / spread, draws - draws.mean(), rcond=1e-6)[0]
    return pd.Series((values - centre) / spread @ slopes, draws.columns)


def boundary(table: pd.DataFrame, draws: pd.DataFrame) -> list[Cause]:
    bound = table["frequentist_estimate"][table["boundary"]]
    if bound.empty or len(draws) < 10 * len(bound):
        return []
    clause = (
        f"the fit has {counted(len(bound), 'term')} on a boundary ({listing(bound.index, 3)}), "
        "where every posterior draw is off it, and that shifts the others"
    )
    shift = held_at(draws, draws[bound.index].to_numpy(), bound.to_numpy())
    return [Cause("a boundary", len(bound), clause, -shift)]


def unidentified(table: pd.DataFrame, lost: Sequence[str]) -> list[Cause]:
    """``table`` has the terms that disagree."""
    own = table.index.isin(lost)
    gaps = (table["bayes_estimate"] - table["frequentist_estimate"]) * own
    clause = f"the data do not determine {listing(table.index[own], 3)}, which only a prior holds"
    return [Cause("not identified", own.sum(), clause, gaps)] if own.any() else []


def priors(table: pd.DataFrame, draws: pd.DataFrame, posterior: Sampled) -> list[Cause]:
    """To first order, a prior moves a mean by its covariance with the log prior.

    ``table`` has the terms that disagree.
    """
    if not (logs := posterior.sample.log_priors):
        return []
    centred = draws - draws.mean()
    pulls = pd.DataFrame(
        {name: centred.T @ values.ravel() / len(draws) for name, values in logs.items()}
    )
    sizes = pulls.loc[table.index].div(table["bayes_se"], axis=0)
    name = sizes.mul(-np.sign(table["difference"]), axis=0).sum().idxmax()
    term = sizes[name].abs().idxmax()
    size = float(abs(sizes[name][term]))
    clause = f"the prior '{name}' moves {term} by about {size:.1f} posterior SDs"
    return [Cause("the priors", size, clause, pulls.sum(axis=1), "See prior_sensitivity().")]
