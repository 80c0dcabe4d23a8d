"""The engines side by side on a growth curve: why they differ, and the crosscheck."""

import itertools
from dataclasses import replace

import numpy as np
import pandas as pd
from scipy import special

from bayesmodels.growth.fitting import set_up
from bayesmodels.growth.paper.setup import samples_effects
from bayesmodels.growth.result import GrowthPosterior
from comparisons.causes import NOT_THE_MAXIMUM, Cause, held_at
from comparisons.pairs import Contrast, Pair
from frequentist.api import fit_quietly
from frequentist.growth.lms.inference import FittedLms
from frequentist.growth.result import GrowthFit
from heterofit.errors import DataError, spelt_out
from heterofit.growth.chart_grid import ChartGrid
from heterofit.growth.inference import GrowthInference, centile_band
from heterofit.growth.lms.data import LmsData
from heterofit.growth.points import Points, Subject
from heterofit.growth.sections import banded
from heterofit.numerics.arrays import Array
from heterofit.reporting.report import Plots
from heterofit.reporting.sections import Display, Picture

_POINTS, _SETS = 200, 500
_VISIBLE, _FEW = 0.25, 0.05
"""The charts differ if a centile moves by that many SDs, at over that share of the data."""
_NODES = {1: 801, 2: 101, 3: 35, 4: 17}


class GrowthPair(Pair[GrowthFit, GrowthPosterior, None]):
    def agreement(self) -> None:
        return None

    def contrast(self, display: Display) -> Contrast:
        """By the posterior's z-scores for three of the fit's centiles, all along the chart."""
        ours, theirs = self.fit.inference.predictor, self.posterior.inference.predictor
        layout, rows = ChartGrid.of(ours.data), ours.checked[0]
        rows = rows[np.argsort(layout.positions[rows], kind="stable")]
        rows = rows[np.unique(np.linspace(0, len(rows) - 1, _POINTS).round().astype(int))]
        points, probs = Points.fitted(ours.data).take(rows), banded(display)
        zs = ours.data.units.sign * special.ndtri(probs)
        own = ours.quantiles(points, zs.tolist(), Subject.NEW)
        z = np.array([theirs.zscores(replace(points, y=line, ends=None)) for line in own.T]).T
        # Where both charts put a centile beyond a bound, they say the same.
        other, shown = theirs.quantiles(points, zs.tolist(), Subject.NEW), ours.data.recording.shown
        alike = shown(own, ours.data.units) == shown(other, ours.data.units)
        gaps = np.nan_to_num(np.where(alike, 0.0, np.abs(z - zs)).max(axis=1), nan=np.inf)
        worst, share = gaps.argmax(), np.mean(gaps > _VISIBLE)
        if not share:
            return Contrast(
                False, f"its centiles are within {max(gaps[worst], 0.01):.2f} SD of these"
            )
        where = f", at {layout.x} {layout.positions[rows[worst]]:.3g}" if layout.x else ""
        most = f"up to {gaps[worst]:.1f} SD{where}"
        if share <= _FEW:
            rest = min(1 - share, 0.99)
            near = f"its centiles are within {_VISIBLE} SD of these for {rest:.0%} of the data"
            return Contrast(False, f"{near}, but differ by {most}")
        words = (
            f"its centiles differ by over {_VISIBLE} SD for {share:.0%} of the data, and by {most}"
        )
        return Contrast(True, words, "bayes", "which allows for the uncertainty of the curves")

    def pictures(self) -> list[Picture]:
        return [Picture("bands", "How well the centiles themselves are known, by each engine.")]

    def reasons(self) -> list[str]:
        fit, posterior, inference = self.fit, self.posterior, self.fit.inference
        if isinstance(inference, FittedLms):
            return self._lms_reasons(inference)
        index = np.quantile(inference.predictor.fitted_index(), np.linspace(0, 1, 201))
        mean = _share_inside(fit.predict().to_numpy(), posterior.mean_band(level=self.level))
        sd = _share_inside(inference.predictor.sd(index), posterior.sd_band(index, self.level))
        sentences = [
            f"The frequentist mean curve is within the credible band at {mean:.0%} of the "
            f"data, and the SD curve at {sd:.0%}."
        ]
        if inference.estimate.binding:
            sentences.append(
                "A constraint binds, so the curves are a fairer comparison than single spline "
                "coefficients."
            )
        return sentences

    def own_causes(self, draws: pd.DataFrame) -> list[Cause]:
        inference = self.fit.inference
        if isinstance(inference, FittedLms):
            return self._smoothness(inference, draws) if inference.data.smooths else []
        if inference.method.maximises:
            return []
        try:
            best = fit_quietly(self.fit.model, method="ml")
        except DataError:
            return []
        if (
            not best.converged
            or best.inference.degenerate
            or (gain := best.loglik - self.fit.loglik) < 0.05
        ):
            return []
        clause = f"the reweighting stops {gain:.1f} log-likelihood units below the maximum"
        closing = best.inference.point() - inference.point()
        return [Cause(NOT_THE_MAXIMUM, gain, clause, closing, "Method 'ml' reaches it.")]

    def _smoothness(self, inference: FittedLms, draws: pd.DataFrame) -> list[Cause]:
        """A smooth's SD is all but the root mean square of its coordinates."""
        data, sets = inference.data, self.posterior.inference.varied()
        u = np.linalg.solve(data.basis, np.hstack([sets.beta, sets.theta]).T)
        logs = np.column_stack(
            [np.log((u[own] ** 2).mean(axis=0)) / 2 for own in data.smooths.values()]
        )
        held = -inference.estimate.log_penalties / 2
        gaps = np.median(logs, axis=0) - held
        k, held = np.abs(gaps).argmax(), held.clip(logs.min(axis=0), logs.max(axis=0))
        ratio = float(np.exp(gaps[k]))
        clause = (
            f"the fit takes its smoothness as known, and the posterior lets "
            f"{list(data.smooths)[k]} bend {ratio:.2g} times as much"
        )
        return [Cause("smoothness taken as known", ratio, clause, -held_at(draws, logs, held))]

    def _lms_reasons(self, inference: FittedLms) -> list[str]:
        rows = inference.predictor.checked[0]
        points = Points.fitted(inference.data).take(rows[:: 1 + len(rows) // _POINTS])
        sets, probs = self.posterior.inference.varied(_SETS), banded(self.display)
        ours = inference.predictor.centiles(points, probs, scale="original").T
        shares = (
            _share_inside(
                own, centile_band(self.posterior.inference, points, p, self.level, sets, "original")
            )
            for p, own in zip(probs, ours, strict=True)
        )
        each = (f"{s:.0%} for centile {100 * p:g}" for p, s in zip(probs, shares, strict=True))
        sentences = [
            f"The fit is within the credible band at these shares of the data: {spelt_out(each)}."
        ]
        if inference.data.smooths:
            sentences.append(
                "The fit holds each smooth's penalty at its estimate, while the posterior averages "
                "over it."
            )
        return sentences

    def overlays(self) -> Plots:
        from heterofit.growth import plots

        data = self.fit.model.data
        plain = "model-based" if data.weights is None and not data.sampling else "sandwich"
        ours = "bootstrap" if self.fit.inference.bootstrap else plain
        both: dict[str, GrowthInference] = {
            f"frequentist, {ours} band": self.fit.inference,
            "Bayesian, credible band": self.posterior.inference,
        }
        return {
            "bands": lambda: plots.bands(both, banded(self.display)),
            "sd": lambda: plots.sd_curves(both),
        }

    def plots(self) -> Plots:
        return self.overlays() | super().plots()


def _share_inside(values: Array, band: pd.DataFrame) -> float:
    return float(((band["lower"] <= values) & (values <= band["upper"])).mean())


def pymc_loglik(fit: GrowthFit) -> tuple[float, float]:
    """The log-likelihood, and the tolerance within which it should match."""
    data = fit.model.data
    setup = set_up(data)
    point = setup.inner_point(fit.inference.estimate.curves)
    if isinstance(data, LmsData) or not samples_effects(data):
        return float(setup.blueprint.evaluate("likelihood", point)), 1e-6

    # PyMC samples these effects, so integrate its joint density over each subject's own.
    q, count = len(data.random.names), len(data.random.subjects.ids)
    joint = setup.blueprint.quick_function("by_subject", point | {"effect_z": np.zeros((q, count))})

    def integrate(nodes: int, centre: Array, root: Array) -> tuple[Array, Array, Array]:
        steps = np.linspace(-1, 1, nodes) * np.arcsinh(12 / q)
        axis, weights = 2 * np.sinh(steps), 2 * np.cosh(steps) * (steps[1] - steps[0])
        grid = np.array(list(itertools.product(range(nodes), repeat=q)))
        places = centre + np.einsum("iab,nb->nia", root, axis[grid])
        logs = np.array([joint(*point.values(), place.T) for place in places])
        logs += np.log(weights[grid]).sum(axis=1)[:, None] + np.linalg.slogdet(root)[1]
        total = np.logaddexp.reduce(logs, axis=0)
        shares = np.exp(logs - total)
        mean = np.einsum("ni,nia->ia", shares, places)
        covariance = np.einsum("ni,nia,nib->iab", shares, places - mean, places - mean)
        return total, mean, np.linalg.cholesky(covariance + 0.01 * root @ root.swapaxes(1, 2))

    centre, root = np.zeros((count, q)), np.tile(np.eye(q), (count, 1, 1))
    for nodes in (_NODES[q] // 4 + 3, _NODES[q] // 4 + 3, _NODES[q]):
        total, centre, root = integrate(nodes, centre, root)
    return float(total.sum()), 1e-3
