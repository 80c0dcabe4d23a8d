"""What is said and tabulated of every posterior."""

from dataclasses import dataclass

from bayesmodels import sensitivity
from bayesmodels.inference import Sampled
from heterofit.errors import counted
from heterofit.reporting.report import Report, Tables


@dataclass(frozen=True)
class PosteriorReport(Report):
    inference: Sampled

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
        return (
            "Estimates are posterior means, with posterior SDs and central credible intervals, "
            f"from {counted(chains, 'chain')} of {draws:,} draws{after}."
        )

    def quality(self) -> str:
        inference = self.inference
        if not inference.converged:
            return "Not converged."
        return f"{inference.diagnostics().sentence} {sensitivity.remark(inference)}".strip()

    def doubts(self) -> list[str]:
        return [] if self.inference.converged else [self.inference.diagnostics().sentence]

    def tables(self) -> Tables:
        inference, tables = self.inference, super().tables()
        tables |= {
            "diagnostics": inference.diagnostics().table,
            "priors": inference.sample.priors.table,
        }
        if inference.sample.log_priors:
            tables["prior_sensitivity"] = sensitivity.check(inference).table
        return tables
