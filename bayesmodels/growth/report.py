"""A posterior of a growth curve, in words."""

from dataclasses import dataclass

from bayesmodels.growth.inference import SampledCurve
from bayesmodels.report import PosteriorReport
from heterofit.growth.lms.data import LmsData
from heterofit.growth.report import GrowthReport


@dataclass(frozen=True)
class GrowthPosteriorReport(GrowthReport, PosteriorReport):
    inference: SampledCurve

    def uncertainty(self) -> str:
        if not isinstance(data := self.inference.data, LmsData) or data.weights is None:
            return super().uncertainty()
        return (
            f"{super().uncertainty()} This is a pseudo-posterior: each log density is multiplied "
            f"by its weight in {data.weight_column}, scaled to {data.effective_size}. Its "
            "intervals allow for unequal weights only on average."
        )

    def _details(self) -> list[str]:
        return (
            [self.inference.data.family.title] if isinstance(self.inference.data, LmsData) else []
        )
