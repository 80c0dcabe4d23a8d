"""Whitening and jumps, each against a density that is known."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from bayesmodels.sampling.jumps import jump
from bayesmodels.sampling.whitening import Whitening


def test_whitening_makes_a_normal_density_standard():
    rng = np.random.default_rng(0)
    root = (np.eye(20) + 0.12 * rng.normal(size=(20, 20))) * np.geomspace(0.01, 100, 20)
    precision, centre = root.T @ root, rng.normal(size=20)

    def gradient(x):
        return precision @ (centre - x)

    to_position, to_gradient = Whitening.at(centre, gradient).programs()
    z = rng.normal(size=20)
    slope, logp = to_gradient(gradient(to_position(z)[0]), 3.0)
    assert_allclose(slope, -z, atol=1e-3)
    assert logp == 3
    assert Whitening.at(centre, lambda x: np.full(20, np.nan)) is None


@pytest.mark.parametrize("seen", [0.01, 0.6])
def test_jumps_give_humps_their_true_shares_whatever_the_chains_found(seen):
    """The density is the same at -x, as a mixture's is under other labels."""
    rng, centres = np.random.default_rng(0), np.array([[6.0, 0, 0], [6, 8, 0]])

    def log_density(x):
        logs = [stats.norm.logpdf(side * x[:, None] - centres, 0, [[1], [0.5]]) for side in (1, -1)]
        return np.log(np.exp(np.sum(logs, axis=-1)).sum(axis=0) @ [0.75, 0.25] + 1e-300)

    second = rng.random((3000, 1)) < seen
    points = centres[1 * second[:, 0]] + np.where(second, 0.5, 1) * rng.normal(size=(3000, 3))
    moved, logs = jump(points, log_density, [np.eye(3), -np.eye(3)], [], rng)
    assert (np.abs(moved[:, 1]) > 4).mean() == pytest.approx(0.25, abs=0.025)
    assert moved[:, 2].var() == pytest.approx(0.75 + 0.25**2, rel=0.08)
    assert_allclose(logs, log_density(moved))
