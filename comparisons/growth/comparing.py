"""The engines side by side on a growth curve: why they differ, and the crosscheck."""

import itertools

import numpy as np
import pandas as pd

from bayesmodels.growth.fitting import set_up
from bayesmodels.growth.paper.setup import samples_effects
from bayesmodels.growth.result import GrowthPosterior
from comparisons.pairs import Pair
from frequentist.growth.lms.inference import FittedLms
from frequentist.growth.result import GrowthFit
from heterofit.growth.inference import GrowthInference, centile_band
from heterofit.growth.lms.data import LmsData
from heterofit.growth.points import Points
from heterofit.numerics.arrays import Array
from heterofit.reporting.report import Plots

_POINTS, _SETS = 200, 500
_NODES = {1: 801, 2: 101, 3: 35, 4: 17}


class GrowthPair(Pair[GrowthFit, GrowthPosterior, None]):
    def agreement(self) -> None:
        return None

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
                "Where a constraint binds, the frequentist coefficient sits on its bound while "
                "every posterior draw is off it, which shifts its neighbours too; so the curves "
                "are a fairer comparison than single spline coefficients."
            )
        if not inference.method.maximises and (
            inference.data.sd.follows_mean or inference.data.random
        ):
            sentences.append(
                "The reweighting does not maximise the likelihood that the posterior uses; "
                "method 'ml' does, and is the closer counterpart."
            )
        return sentences

    def _lms_reasons(self, inference: FittedLms) -> list[str]:
        rows = inference.predictor.checked[0]
        points = Points.fitted(inference.data).take(rows[:: 1 + len(rows) // _POINTS])
        sets, probs = self.posterior.inference.varied(_SETS), (0.03, 0.5, 0.97)
        ours = inference.predictor.centiles(points, probs, scale="original").T
        low, middle, high = (
            _share_inside(
                own, centile_band(self.posterior.inference, points, p, self.level, sets, "original")
            )
            for p, own in zip(probs, ours, strict=True)
        )
        sentences = [
            f"The frequentist median is within the credible band at {middle:.0%} of the data, the "
            f"3rd centile at {low:.0%} and the 97th at {high:.0%}."
        ]
        if inference.data.smooths:
            sentences.append(
                "The fit holds each smooth's penalty at its estimate, while the posterior averages "
                "over it."
            )
        return sentences

    def plots(self) -> Plots:
        from heterofit.growth import plots

        plain = "model-based" if self.fit.model.data.weights is None else "sandwich"
        ours = "bootstrap" if self.fit.inference.bootstrap else plain
        both: dict[str, GrowthInference] = {
            f"frequentist, {ours} band": self.fit.inference,
            "Bayesian, credible band": self.posterior.inference,
        }
        overlays = {"bands": lambda: plots.bands(both), "sd": lambda: plots.sd_curves(both)}
        return overlays | self.fit.report.plots() | overlays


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
