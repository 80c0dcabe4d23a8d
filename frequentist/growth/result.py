"""The frequentist result for a growth curve."""

from dataclasses import dataclass, replace
from typing import Any, Self

from frequentist.growth import saved
from frequentist.growth.lms import saved as lms_saved
from frequentist.growth.lms.view import FittedLms
from frequentist.growth.report import LmsFitReport, PaperFitReport
from frequentist.growth.view import FittedPaperCurve
from frequentist.results import Fit
from heterofit.growth.model import GrowthCurve
from heterofit.growth.result import GrowthMembers
from heterofit.reporting.report import Report
from heterofit.results import Result
from heterofit.storage import Stored


@dataclass(frozen=True, eq=False, repr=False)
class GrowthFit(GrowthMembers, Fit, Result):
    """A growth curve by Algorithm 1 of Jiao et al. (2024), or by (penalised) maximum likelihood."""

    model: GrowthCurve
    view: FittedPaperCurve | FittedLms

    @property
    def account(self) -> Report:
        if isinstance(self.view, FittedLms):
            return LmsFitReport(self.view)
        return PaperFitReport(self.view)

    def _stored(self) -> Stored:
        return (
            lms_saved.write(self.view)
            if isinstance(self.view, FittedLms)
            else saved.write(self.view)
        )

    def bootstrap(
        self,
        replicates: int = 1000,
        *,
        seed: int = 0,
        jobs: int | None = None,
        corrected: bool = True,
    ) -> Self:
        """A new fit whose errors, intervals and bands come from a parametric bootstrap.

        Parameters
        ----------
        replicates : int
            How many data sets to simulate from this fit and analyse in the same way.
        seed : int
            The result depends on this alone, not on ``jobs``.
        jobs : int, optional
            How many cores to use; by default all.
        corrected : bool
            Whether to correct the intervals for bias. If not, they are the paper's percentiles.
        """
        estimate: Any = replace(self.view.estimate, corrected=bool(corrected))
        fit = replace(self, view=replace(self.view, estimate=estimate))
        return Fit.bootstrap(fit, replicates, seed=seed, jobs=jobs)

    @property
    def iterations(self) -> int:
        """Rounds of reweighting, or steps of the maximisation."""
        return self.view.estimate.iterations

    @property
    def degenerate(self) -> bool:
        """Whether the SD has all but vanished at an observed point, inflating the likelihood."""
        return self.view.degenerate
