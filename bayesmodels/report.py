"""What is said and tabulated of every posterior."""

from dataclasses import dataclass

from bayesmodels import sensitivity
from bayesmodels.inference import Sampled
from heterofit.errors import counted
from heterofit.reporting.report import Report, Tables


@dataclass(frozen=True)
class PosteriorReport(Report):
    view: Sampled

    def how(self) -> str:
        details = self._details()
        if self.view.sample.own is not None:
            details.append("changed in PyMC" if details else "priors changed in PyMC")
        return f"Bayesian ({', '.join(details)})" if details else "Bayesian"

    def _details(self) -> list[str]:
        """What tells this model from the part's others."""
        return []

    def uncertainty(self) -> str:
        (chains, draws), reruns = self.view.sample.shape, self.view.sample.reruns
        after = f" after {counted(reruns, 'run')} that did not converge" * bool(reruns)
        return (
            "Estimates are posterior means, with posterior SDs and central credible intervals, "
            f"from {counted(chains, 'chain')} of {draws:,} draws{after}."
        )

    def quality(self) -> str:
        view = self.view
        if not view.converged:
            return "Not converged."
        return f"{view.diagnostics().sentence} {sensitivity.remark(view)}".strip()

    def doubts(self) -> list[str]:
        return [] if self.view.converged else [self.view.diagnostics().sentence]

    def tables(self) -> Tables:
        view, tables = self.view, super().tables()
        tables |= {"diagnostics": view.diagnostics().table, "priors": view.sample.priors.table}
        if view.sample.log_priors:
            tables["prior_sensitivity"] = sensitivity.check(view).table
        return tables
