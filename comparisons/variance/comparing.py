"""The engines side by side on variance clusters: why they differ, and the crosscheck."""

from typing import Any

import numpy as np
import pandas as pd

from bayesmodels.variance.result import VariancePosterior
from bayesmodels.variance.setup import VarianceSetup
from comparisons.causes import Cause
from comparisons.pairs import Contrast, Pair
from comparisons.variance import report
from frequentist.api import fit_quietly
from frequentist.variance.result import VarianceFit
from heterofit.errors import InputError, counted, plural
from heterofit.reporting.agreement import Agreement, agreement, measures_text
from heterofit.reporting.report import Plots
from heterofit.reporting.sections import Display, Picture
from heterofit.variance import sections
from heterofit.variance.inference import VarianceInference
from heterofit.variance.report import together

_ENOUGH_DRAWS = 30


def _ends(labels: pd.Series) -> list[set[Any]]:
    """The units of the most consistent group, and of the least."""
    return [set(labels.index[labels == end]) for end in (labels.min(), labels.max())]


class VariancePair(Pair[VarianceFit, VariancePosterior, Agreement]):
    def agreement(self) -> Agreement:
        return agreement(
            self.fit.labels.rename("frequentist"), self.posterior.labels.rename("bayes")
        )

    def contrast(self, display: Display) -> Contrast:
        ours, theirs, posterior = self.fit.n_groups, self.posterior.n_groups, self.posterior
        if self.agreement().ari == 1:
            if ours > 1:
                return Contrast(False, f"it finds the same {ours} groups")
            unclear = posterior.inference.differ_unnamed
            return Contrast(
                False, "it names none either" + (", though some may differ" if unclear else "")
            )
        groups = (
            f"with {counted(theirs, 'group')}, not {ours},"
            if ours != theirs
            else "with other groups,"
        )
        answer = sections.answer(posterior.inference, display, opening=False)
        words = f"{groups} it finds that {answer}"
        if _ends(self.fit.labels) == _ends(posterior.labels):
            words = "it names the same best and worst, but groups those between them otherwise"
        settings = dict[str, Any](self.fit.inference.settings)
        if settings["groups"] is not None:
            return Contrast(True, words, "bayes", "since the other's groups were asked for")
        if ours < theirs:
            return Contrast(True, words, "frequentist", "which claims less")
        why = "which claims less" if theirs < ours else "which weighs every grouping"
        return Contrast(True, words, "bayes", why)

    def verdict(self) -> list[str]:
        return report.verdict(self.fit, self.posterior)

    def pictures(self) -> list[Picture]:
        both = Picture("unit_sd", "Both engines' SDs. A smaller one means more consistent results.")
        return [both, together(self.fit.inference)]

    def reasons(self) -> list[str]:
        sentences, nouns = [self._partition_sentence()], plural(self.fit.model.data.noun, 2)
        if self.fit.inference.bootstrap is None:
            sentences.append(
                "The frequentist SDs and their intervals take the groups as known, while the "
                f"posterior averages over groupings; they differ most for {nouns} whose group is "
                "in doubt."
            )
        if self.fit.model.data.effect_terms[0] in self.outside or len(self.fit.labels) < 10:
            sentences.append(
                f"With {len(self.fit.labels)} {nouns} the SD between them is poorly known, and its "
                "posterior is skewed upwards."
            )
        return sentences

    def own_causes(self, draws: pd.DataFrame) -> list[Cause]:
        """The posterior given the fit's groups; or if it seldom has them, the fit given its own."""
        inference, ours = self.posterior.inference, self.fit.labels[self.posterior.labels.index]
        chosen = inference.partitions[:, ours.to_numpy().argsort(kind="stable")]
        steps = np.diff(np.sort(ours.to_numpy())) > 0
        same = ((np.diff(chosen) != 0) == steps).all(axis=1) & (chosen.max(axis=1) == steps.sum())
        if same.sum() >= _ENOUGH_DRAWS:
            closing = draws.mean() - draws[same].mean()
        else:
            try:
                refit = fit_quietly(self.fit.model, groups=self.posterior.labels)
            except InputError:
                return []
            closing = refit.inference.point() - self.fit.inference.point()
        chance = f"{same.mean():.2f}" if same.mean() >= 0.01 else "below 0.01"
        clause = f"the fit takes its groups as known, and their posterior probability is {chance}"
        return [Cause("groups taken as known", float(same.mean()), clause, closing)]

    def _partition_sentence(self) -> str:
        found, units = self.agreement(), self.fit.model.units
        if found.ari == 1:
            groups = counted(self.fit.n_groups, "group")
            return f"Both find the same {groups} ({measures_text(found)})."
        ours, theirs = (r.labels.loc[units].to_numpy() for r in (self.fit, self.posterior))
        together = ours[:, None] == ours
        disputed = together != (theirs[:, None] == theirs)
        shares = self.posterior.coclustering.loc[units, units].to_numpy()
        i = int(disputed.sum(axis=1).argmax())
        j = int(np.where(disputed[i], np.abs(shares[i] - together[i]), -1).argmax())
        close = 0.1 < shares[i, j] < 0.9
        why = "the data do not settle it" if close else "the two criteria weigh a group differently"
        return (
            f"The frequentist fit has {counted(self.fit.n_groups, 'group')} and the Bayesian fit "
            f"{self.posterior.n_groups} ({measures_text(found)}). They differ most on {units[i]}, "
            f"which the frequentist fit puts {'with' if together[i, j] else 'apart from'} "
            f"{units[j]}; the posterior probability that those two share a group is "
            f"{shares[i, j]:.2f}, so {why}."
        )

    def overlays(self) -> Plots:
        from heterofit.variance import plots

        both: dict[str, VarianceInference] = {
            r.report.how(): r.inference for r in (self.fit, self.posterior)
        }
        shared = {"coclustering": self.posterior.report.plots()["coclustering"]}
        return {"unit_sd": lambda: plots.unit_sds(both)} | shared


def pymc_loglik(fit: VarianceFit) -> tuple[float, float]:
    """The log-likelihood, and the tolerance within which it should match."""
    setup, estimate = VarianceSetup.of(fit.model.data, fusion="laplace"), fit.inference.estimate
    point = {
        "beta_z": setup.point(estimate.beta),
        "between_sd": np.array(estimate.between_sd),
        "log_variance": 2 * np.log(estimate.unit_sd),
    }
    point |= {"inner_sd": estimate.inner_sd} if len(estimate.inner_sd) else {}
    point |= {"scale": estimate.scale} if len(estimate.scale) else {}
    point |= {"error_df": estimate.error_df.squeeze()} if len(estimate.error_df) else {}
    return float(setup.blueprint.evaluate("likelihood", point)), 1e-6
