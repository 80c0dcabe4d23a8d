"""What is said and tabulated of every posterior."""

from dataclasses import dataclass
from functools import cached_property

from bayesmodels import sensitivity
from bayesmodels.checks import PredictiveCheck, posterior_check
from bayesmodels.inference import Sampled
from bayesmodels.prior_distributions import overridden
from heterofit import wording
from heterofit.errors import counted
from heterofit.findings import Finding
from heterofit.reporting.report import Plots, Report, Tables
from heterofit.reporting.sections import Table
from heterofit.runtime.parallel import generator

_WORST, _SIMULATED = 8, 200


@dataclass(frozen=True)
class PosteriorReport(Report):
    inference: Sampled

    engine = "Bayesian"

    def how(self) -> str:
        details = self._details()
        if self.inference.sample.own is not None:
            details.append("changed in PyMC" if details else "priors changed in PyMC")
        return f"Bayesian ({', '.join(details)})" if details else "Bayesian"

    def _details(self) -> list[str]:
        """What tells this model from the part's others."""
        return []

    def uncertainty(self) -> str:
        (chains, draws), reruns = self.inference.sample.shape, self.inference.sample.reruns
        after = f" after {counted(reruns, 'run')} that did not converge" if reruns else ""
        said = (
            "Estimates are posterior means, with posterior SDs and central credible intervals, "
            f"from {counted(chains, 'chain')} of {draws:,} draws{after}."
        )
        return " ".join([said, *self._unheeded()])

    def _unheeded(self) -> list[str]:
        sampling = self.inference.data.sampling
        return [f"The posterior takes no account of the {sampling.words}."] if sampling else []

    def quality(self) -> str:
        return (
            self.inference.diagnostics().sentence if self.inference.converged else "Not converged."
        )

    def doubts(self) -> list[Finding]:
        psu = self.inference.data.sampling.psu
        ignored = [wording.posterior_ignores_clusters(psu)] if psu else []
        return [*self.inference.failures(), *ignored]

    def remarks(self) -> list[Finding]:
        return super().remarks() + sensitivity.remarks(self.inference)

    def engine_methods(self) -> list[str]:
        sample, verdict = self.inference.sample, self.inference.diagnostics()
        changed = overridden(sample.priors) or sample.own is not None
        priors = "priors of our own choosing" if changed else "heterofit's default priors"
        outcome = "The chains converged" if verdict.passed else "The chains did not converge"
        rhat = f"R-hat was at most {verdict.max_rhat:.3f} and " if sample.shape[0] > 1 else ""
        lost = (
            counted(verdict.divergences, "divergence") if verdict.divergences else "no divergence"
        )
        return [
            f"A posterior under {priors} was sampled by {self._sampler()}, in "
            f"{counted(sample.shape[0], 'chain')} of {sample.shape[1]:,} draws, from a model built "
            "in the PyMC library of Abril-Pla et al. (2023).",
            f"{outcome} by the criteria of Vehtari et al. (2021): {rhat}the bulk effective sample "
            f"size at least {verdict.min_ess_bulk:.0f}, with {lost}.",
            *self._unheeded(),
        ]

    def _sampler(self) -> str:
        return "the No-U-Turn sampler of Hoffman and Gelman (2014)"

    @cached_property
    def _check(self) -> PredictiveCheck:
        inference = self.inference
        return posterior_check(inference.cases(), inference.thinned(_SIMULATED), generator(0))

    def engine_plots(self) -> Plots:
        return {"predictive": lambda: self._check.plot()}

    def details(self) -> list[Table]:
        inference = self.inference
        worst = inference.diagnostics().table.sort_values("r_hat", ascending=False)
        tables = [
            Table("Priors", inference.sample.priors.table),
            Table("Convergence, where R-hat is highest", worst.head(_WORST), decimals=[3, 0]),
        ]
        check, level = self._check, inference.cases().level
        ranges = f"The limits hold {level:.0%} of {_SIMULATED} data sets simulated from it."
        tables.append(Table("Predictive check", check.table, f"{check.sentence} {ranges}"))
        if inference.sample.log_priors:
            effects = sensitivity.effects(inference)
            order = effects.assign(size=effects["shift"].abs()).sort_values(["strong", "size"])
            note = (
                "If that prior had twice the weight, the estimate would shift by so many posterior "
                "SDs, and its interval's width would change in that ratio."
            )
            title, most = (
                "Dependence on the priors, where it is greatest",
                order.index[::-1][:_WORST],
            )
            tables.append(Table(title, effects.loc[most], note, 2))
        return super().details() + tables

    def tables(self) -> Tables:
        inference, tables = self.inference, super().tables()
        tables |= {
            "diagnostics": inference.diagnostics().table,
            "priors": inference.sample.priors.table,
        }
        if inference.sample.log_priors:
            tables["prior_sensitivity"] = sensitivity.check(inference).table
        return tables
