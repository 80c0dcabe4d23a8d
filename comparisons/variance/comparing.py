"""Where and why the engines differ on variance clusters."""

import numpy as np

from comparisons.comparing import Comparison
from heterofit.errors import counted
from heterofit.reporting.agreement import Agreement, agreement
from heterofit.results import Plots


class VarianceComparison(Comparison):
    @property
    def agreement(self) -> Agreement:
        return agreement(
            self.fit.labels.rename("frequentist"), self.posterior.labels.rename("bayes")
        )

    def _reasons(self) -> list[str]:
        sentences = [self._partition_sentence()]
        if self.fit._bootstrap is None:
            sentences.append(
                "The frequentist SDs and their intervals take the groups as known, while the "
                "posterior averages over groupings; they differ most for units whose group is "
                "in doubt."
            )
        if self.fit.model._between_term in self._outside or len(self.fit.labels) < 10:
            sentences.append(
                f"With {len(self.fit.labels)} units the SD between them is poorly known, and its "
                "posterior is skewed upwards."
            )
        return sentences

    def _partition_sentence(self) -> str:
        measures, units = self.agreement, self.fit.model.units
        if measures.ari == 1:
            groups = counted(self.fit.n_groups, "group")
            return f"Both find the same {groups} ({measures._measures()})."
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
            f"{self.posterior.n_groups} ({measures._measures()}). They differ most on {units[i]}, "
            f"which the frequentist fit puts {'with' if together[i, j] else 'apart from'} "
            f"{units[j]}; the posterior probability that those two share a group is "
            f"{shares[i, j]:.2f}, so {why}."
        )

    def _plots(self) -> Plots:
        from heterofit.variance import plots

        both = {result._how(): result for result in (self.fit, self.posterior)}
        shared = {"coclustering": self.posterior._plots()["coclustering"]}
        return self.fit._plots() | {"unit_sd": lambda: plots.unit_sd(both)} | shared


Result = VarianceComparison
