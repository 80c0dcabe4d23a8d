"""Where and why the engines differ on a growth curve."""

import numpy as np
import pandas as pd

from bayesmodels.growth.result import GrowthPosterior
from comparisons.pairs import Pair
from frequentist.growth.lms.view import FittedLms
from frequentist.growth.result import GrowthFit
from heterofit.growth.inference import GrowthInference, centile_band
from heterofit.growth.points import Points
from heterofit.numerics.arrays import Array
from heterofit.reporting.report import Plots

_POINTS, _SETS = 200, 500


class GrowthPair(Pair[GrowthFit, GrowthPosterior, None]):
    def agreement(self) -> None:
        return None

    def reasons(self) -> list[str]:
        fit, posterior, view = self.fit, self.posterior, self.fit.view
        if isinstance(view, FittedLms):
            return self._lms_reasons(view)
        index = np.quantile(view.predictor.fitted_index(), np.linspace(0, 1, 201))
        mean = _share_inside(fit.predict().to_numpy(), posterior.mean_band(level=self.level))
        sd = _share_inside(view.predictor.sd(index), posterior.sd_band(index, self.level))
        sentences = [
            f"The frequentist mean curve is within the credible band at {mean:.0%} of the "
            f"data, and the SD curve at {sd:.0%}."
        ]
        if view.estimate.binding:
            sentences.append(
                "Where a constraint binds, the frequentist coefficient sits on its bound while "
                "every posterior draw is off it, which shifts its neighbours too; so the curves "
                "are a fairer comparison than single spline coefficients."
            )
        if not view.method.maximises and (view.data.sd.follows_mean or view.data.random):
            sentences.append(
                "The reweighting does not maximise the likelihood that the posterior uses; "
                "method 'ml' does, and is the closer counterpart."
            )
        return sentences

    def _lms_reasons(self, view: FittedLms) -> list[str]:
        rows = view.predictor.checked[0]
        points = Points.fitted(view.data).take(rows[:: 1 + len(rows) // _POINTS])
        sets, probs = self.posterior.view.varied(_SETS), (0.03, 0.5, 0.97)
        ours = view.predictor.centiles(points, probs, scale="original").T
        low, middle, high = (
            _share_inside(
                own, centile_band(self.posterior.view, points, p, self.level, sets, "original")
            )
            for p, own in zip(probs, ours, strict=True)
        )
        sentences = [
            f"The frequentist median is within the credible band at {middle:.0%} of the data, the "
            f"3rd centile at {low:.0%} and the 97th at {high:.0%}."
        ]
        if view.data.smooths:
            sentences.append(
                "The fit holds each smooth's penalty at its estimate, while the posterior averages "
                "over it."
            )
        return sentences

    def plots(self) -> Plots:
        from heterofit.growth import plots

        plain = "model-based" if self.fit.model.data.weights is None else "sandwich"
        ours = "bootstrap" if self.fit.view.bootstrap else plain
        both: dict[str, GrowthInference] = {
            f"frequentist, {ours} band": self.fit.view,
            "Bayesian, credible band": self.posterior.view,
        }
        overlays = {"bands": lambda: plots.bands(both), "sd": lambda: plots.sd_curves(both)}
        return overlays | self.fit.account.plots() | overlays


def _share_inside(values: Array, band: pd.DataFrame) -> float:
    return float(((band["lower"] <= values) & (values <= band["upper"])).mean())
