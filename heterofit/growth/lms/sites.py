"""What is known of a site that was not in the fitted data: only that it is like those that were."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache

import numpy as np

from heterofit.growth.lms.data import LmsData
from heterofit.growth.predictor import refined
from heterofit.numerics.arrays import Array, special

NODES = 512
"""The least number of its possible effects over which a chart is averaged."""
_STRIDES = np.sqrt([5.0, 2.0, 3.0]) / [2, 1, 1] + [0.5, 0, 0]


@dataclass(frozen=True)
class NewSites:
    """Normal distributions of effects on the four linear predictors, which rows point to.

    The first is none, for a fitted or typical site. The second is that of an unknown site, and
    the rest are of those that controls have placed.
    """

    means: Array
    roots: Array
    """Of their covariances, with a column for each parameter that has sites."""

    @classmethod
    def of(cls, data: LmsData, squares: Array) -> "NewSites | None":
        """``squares`` are the expected ones of β and θ."""
        if not data.site_places:
            return None
        roots = np.zeros((2, 4, len(data.site_places)))
        for j, (k, places) in enumerate(data.site_places.items()):
            # One less, since the typical site's own level is uncertain too.
            roots[1, k, j] = np.sqrt(squares[places].sum() / (len(places) - 1))
        return cls(np.zeros((2, 4)), roots)

    @property
    def sds(self) -> Array:
        """Between sites, by linear predictor."""
        return self.roots[1].sum(axis=1)

    def shifts(self, site: Array, count: int) -> Array:
        """By predictor, node and row: equally likely effects."""
        nodes = _nodes(count, self.roots.shape[2])
        return self.means[site].T[:, None] + np.einsum("rkj,nj->knr", self.roots[site], nodes)

    def placed(self, log_likelihood: Callable[[Array], Array]) -> "NewSites":
        """With one more, given its controls' log-likelihood at some effects, by predictor."""
        from scipy import optimize

        prior = self.roots[1]

        def at(u: Array) -> Array:
            with np.errstate(all="ignore"):
                return np.nan_to_num(log_likelihood(prior @ u[0].T), nan=-1e300)[None]

        def loss(u: Array) -> float:
            return float(u @ u / 2 - at(u[None, None])[0, 0])

        top = optimize.minimize(loss, np.zeros(prior.shape[1]), method="BFGS")
        mean, root = refined(top.x[None], np.linalg.cholesky(top.hess_inv)[None], at)
        means, roots = (
            np.vstack([self.means, mean @ prior.T]),
            np.vstack([self.roots, prior @ root]),
        )
        return NewSites(means, roots)


@cache
def _nodes(count: int, size: int) -> Array:
    """Evenly spread standard normal points, with each column's quantiles in an order of its own."""
    steps = np.arange(count)[:, None]
    ranks = np.column_stack([steps, (steps * _STRIDES % 1).argsort(axis=0).argsort(axis=0)])
    nodes = special.ndtri((ranks[:, :size] + 0.5) / count)
    return nodes / nodes.std(axis=0)
