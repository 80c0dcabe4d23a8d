"""The prior on regression coefficients, for variance clusters and growth curves.

By default it is Zellner's form: independent normals on the whitened columns. Unlike independent
priors on the coefficients, that does not change with the units or origin of any covariate.
"""

from dataclasses import dataclass

import numpy as np

from bayesmodels.draws import Draws
from bayesmodels.prior_distributions import Prior, Priors, prior
from heterofit.errors import DataError
from heterofit.formula.design import Whitening
from heterofit.numerics.arrays import Array

_WIDTH = 2.5


@dataclass(frozen=True)
class Regression:
    """Least squares on the whitened design, which scales the priors and centres the arithmetic."""

    names: list[str]
    whitening: Whitening
    x: Array
    """The whitened design. The arrays below are coefficients of its columns."""
    fitted: Array
    level: Array
    """Those that give the response's mean everywhere, or zero if none do."""
    residuals: Array
    spread: float
    """The prior SD of each."""

    @classmethod
    def of(cls, matrix: Array, y: Array, whitening: Whitening, names: list[str]) -> "Regression":
        x = matrix @ whitening.inverse
        constant = x.mean(axis=0)
        centre = y.mean() if constant @ constant > 1 - 1e-9 else 0.0
        fitted = x.T @ (y - centre) / len(y) + centre * constant
        fitted += x.T @ (y - x @ fitted) / len(y)
        residuals = y - x @ fitted
        if residuals.std() <= 1e-13 * np.abs(y).max():
            raise DataError("The formula reproduces the response exactly, so no spread is left.")
        spread = _WIDTH * float(np.sqrt(np.mean((y - centre) ** 2)))
        return cls(names, whitening, x, fitted, centre * constant, residuals, spread)

    @property
    def residual_sd(self) -> float:
        return float(np.sqrt(np.mean(self.residuals**2)))

    def contrast(self, beta: Array) -> Array:
        """The least-squares coefficients less those of some draws, whitened, and then a one."""
        whitened = beta @ self.whitening.root.T
        return np.insert(self.fitted - whitened, whitened.shape[-1], 1.0, axis=-1)

    def default_priors(self) -> dict[str, Prior]:
        inverse = self.whitening.inverse
        mean, sd = inverse @ self.level, self.spread * np.linalg.norm(inverse, axis=1)
        mean[np.abs(mean) < 1e-9 * sd] = 0.0
        about = "a margin of the joint normal prior on the coefficients"
        return {
            name: prior("Normal", about, mu=mu, sigma=sigma)
            for name, mu, sigma in zip(self.names, mean, sd, strict=True)
        }

    def affine(self, priors: Priors, given: Array | None = None) -> tuple[Array, Array, Array]:
        """Write the whitened coefficients as ``origin + along @ values + root @ z``.

        z is standard normal and ``values`` are those of the rows ``given @ beta``. Coefficients
        with a user's prior get exactly that; the rest keep the default, conditional on both.
        """
        inverse = self.whitening.inverse
        own = self._overridden(priors)
        rows = inverse[own] if given is None else np.vstack([inverse[own], given @ inverse])
        norms = np.linalg.norm(rows, axis=1)
        basis, triangle = np.linalg.qr((rows / norms[:, None]).T, mode="complete")
        along = basis[:, : len(rows)] @ np.linalg.inv(triangle[: len(rows)]).T / norms
        free = basis[:, len(rows) :]
        mu, sigma = (np.array([priors[self.names[j]][k] for j in own]) for k in ("mu", "sigma"))
        origin = free @ (free.T @ self.level) + along[:, : len(own)] @ mu
        root = np.hstack([along[:, : len(own)] * sigma, self.spread * free])
        return origin, along[:, len(own) :], root

    def log_priors(self, priors: Priors, z: Array) -> Draws:
        """At draws of that z. The coefficients without a user's prior share one."""
        own, logs = self._overridden(priors), -(z**2) / 2
        found = {self.names[j]: logs[..., k] for k, j in enumerate(own)}
        rest = logs[..., len(own) :]
        return found | ({"coefficients": rest.sum(axis=-1)} if rest.size else {})

    def _overridden(self, priors: Priors) -> list[int]:
        return [j for j, k in enumerate(self.names) if k in priors and priors[k].overridden]
