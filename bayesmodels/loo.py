"""Leave-one-out cross-validation."""

import warnings
import zlib
from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd

from bayesmodels.inference import Sampled
from heterofit.errors import ArgumentError
from heterofit.reporting.text import Readable, paragraph

LOG_LIKELIHOOD_CELLS = 20_000_000
_PARETO_LIMIT = 0.7


@dataclass(frozen=True, eq=False, repr=False)
class Loo(Readable):
    """Leave-one-out cross-validation by Pareto-smoothed importance sampling."""

    elpd: float
    """The expected log predictive density; higher is better."""
    se: float
    p_loo: float
    leaves_out: str
    pointwise: pd.DataFrame
    """``elpd`` and ``pareto_k`` for each thing left out."""
    reliable: bool
    """Whether every Pareto k is at most ``pareto_limit``."""
    _data: int
    """A checksum of the response."""
    pareto_limit: float = _PARETO_LIMIT
    """It is lower with under 2,155 draws (Vehtari et al. 2024)."""

    def difference(self, other: Self) -> tuple[float, float]:
        """This elpd less another model's on the same data, and that difference's error.

        Parameters
        ----------
        other : Loo

        Returns
        -------
        difference, se : float

        Examples
        --------
        >>> other = bayesmodels.fit(labs, fusion="laplace")
        >>> gain, se = posterior.loo().difference(other.loo())
        """
        if self._data != other._data or not self.pointwise.index.equals(other.pointwise.index):
            raise ArgumentError(
                "The two fits use different rows, or a differently transformed response, so their "
                "elpd cannot be compared."
            )
        gaps = self.pointwise["elpd"].to_numpy() - other.pointwise["elpd"].to_numpy()
        return float(gaps.sum()), float(np.sqrt(len(gaps) * gaps.var()))

    def _text(self) -> str:
        k = self.pointwise["pareto_k"]
        doubtful = k[k > self.pareto_limit]
        return paragraph(
            [
                f"LOO leaves out {self.leaves_out}.",
                f"elpd {self.elpd:.1f} (se {self.se:.1f}), p_loo {self.p_loo:.1f}.",
                f"Pareto k is above {self.pareto_limit:.2g} for {len(doubtful)} of {len(k):,}"
                + ("." if self.reliable else ", so the estimate may be too high."),
            ]
        )


def loo(inference: Sampled) -> Loo:
    from arviz_stats.base import array_stats
    from scipy.special import logsumexp

    cases = inference.cases()
    count = min(inference.sample.size, max(1000, LOG_LIKELIHOOD_CELLS // len(cases.index)))
    values = cases.log_likelihood(inference.thinned(count)).T
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore")  # the result reports the Pareto k values itself
        weights, pareto_k = array_stats.psislw(values.copy(), axis=-1)
    elpd = logsumexp(values + weights, axis=1) - logsumexp(weights, axis=1)
    fitted = logsumexp(values, axis=1) - np.log(count)
    limit = min(1 - 1 / float(np.log10(count)), _PARETO_LIMIT)
    return Loo(
        elpd=float(elpd.sum()),
        se=float(np.sqrt(len(elpd) * elpd.var())),
        p_loo=float((fitted - elpd).sum()),
        leaves_out=cases.leaves_out,
        pointwise=pd.DataFrame({"elpd": elpd, "pareto_k": pareto_k}, cases.index),
        reliable=not (pareto_k > limit).any(),
        pareto_limit=limit,
        _data=zlib.crc32(inference.data.y.tobytes()),
    )
