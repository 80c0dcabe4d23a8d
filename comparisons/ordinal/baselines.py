"""What Preedalikit et al. compare with: partitioning around medoids on Gower's distance."""

import numpy as np

from heterofit.numerics.arrays import Array


def gower(columns: Array) -> Array:
    """The mean over columns of the absolute difference as a share of the column's range."""
    scaled = columns / np.ptp(columns, axis=0)
    return np.abs(scaled[:, None] - scaled).mean(axis=2)


def medoids(distances: Array, count: int) -> Array:
    """Each object's cluster: medoids are added greedily, then swapped while that helps."""

    def costs(others: list[int]) -> Array:
        """The total distance with each object as one more medoid."""
        return np.minimum(distances, distances[others].min(axis=0, initial=np.inf)).sum(axis=1)

    chosen: list[int] = []
    for _ in range(count):
        chosen.append(int(costs(chosen).argmin()))
    while True:
        swaps = np.array([costs(chosen[:k] + chosen[k + 1 :]) for k in range(count)])
        if swaps.min() > swaps[0, chosen[0]] - 1e-10:
            return distances[chosen].argmin(axis=0)
        leaving, entering = np.unravel_index(swaps.argmin(), swaps.shape)
        chosen[leaving] = int(entering)
