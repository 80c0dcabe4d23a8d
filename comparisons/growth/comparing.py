"""Where and why the engines differ on a growth curve."""

import numpy as np
import pandas as pd

from comparisons.comparing import Comparison
from heterofit.growth.model import MEANS
from heterofit.numerics.arrays import Array
from heterofit.results import Plots


class GrowthComparison(Comparison):
    def _reasons(self) -> list[str]:
        fit, posterior, index = self.fit, self.posterior, self.fit._fitted_index()
        index = np.quantile(index, np.linspace(0, 1, 201))
        mean = _share_inside(fit.predict().to_numpy(), posterior.mean_band(level=self.level))
        sd = _share_inside(fit._sd(index), posterior.sd_band(index, self.level))
        sentences = [
            f"The frequentist mean curve is within the credible band at {mean:.0%} of the "
            f"data, and the SD curve at {sd:.0%}."
        ]
        if fit._binding:
            sentences.append(
                "Where a constraint binds, the frequentist coefficient sits on its bound while "
                "every posterior draw is off it, which shifts its neighbours too; so the curves "
                "are a fairer comparison than single spline coefficients."
            )
        if fit._settings["method"] == "irls" and (fit.model._index in MEANS or fit.model._random):
            sentences.append(
                "The reweighting does not maximise the likelihood that the posterior uses; "
                "method 'ml' does, and is the closer counterpart."
            )
        return sentences

    def _plots(self) -> Plots:
        from heterofit.growth import plots

        ours = "bootstrap" if self.fit._bootstrap else "model-based"
        both = {f"frequentist, {ours} band": self.fit, "Bayesian, credible band": self.posterior}
        overlays = {"bands": lambda: plots.bands(both), "sd": lambda: plots.sd_curves(both)}
        return overlays | self.fit._plots() | overlays


def _share_inside(values: Array, band: pd.DataFrame) -> float:
    return float(((band["lower"] <= values) & (values <= band["upper"])).mean())


Result = GrowthComparison
