"""The frequentist result for a growth curve."""

from dataclasses import dataclass

from frequentist.growth import exhibits, saved, words
from frequentist.growth.view import View
from frequentist.results import Fit
from heterofit.growth.model import GrowthCurve
from heterofit.growth.result import GrowthMembers
from heterofit.reporting.account import Account
from heterofit.results import Result
from heterofit.storage import Stored


@dataclass(frozen=True, eq=False, repr=False)
class GrowthFit(GrowthMembers, Fit, Result):
    """A growth curve by Algorithm 1 of Jiao et al. (2024), or by maximum likelihood."""

    model: GrowthCurve
    view: View

    @property
    def account(self) -> Account[View]:
        return Account(self.view, words, exhibits)

    def _stored(self) -> Stored:
        return saved.write(self.view)

    @property
    def iterations(self) -> int:
        """Rounds of reweighting, or steps of the maximisation."""
        return self.view.estimate.iterations

    @property
    def degenerate(self) -> bool:
        """Whether the SD has all but vanished at an observed point, inflating the likelihood."""
        return self.view.degenerate
