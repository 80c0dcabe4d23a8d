"""The part that serves each model. It is imported on first use, so none pays for the others."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Any, Generic, TypeAlias, TypeVar

from frequentist import candidates
from frequentist.base import Estimate
from heterofit import GrowthCurve, OrdinalMixture, VarianceClusters
from heterofit.growth.lms.data import LmsData
from heterofit.models import Model, not_a_model
from heterofit.storage import Stored

if TYPE_CHECKING:
    from frequentist.growth.result import GrowthFit
    from frequentist.ordinal.result import OrdinalFit
    from frequentist.variance.result import VarianceFit

AnyFit: TypeAlias = "VarianceFit | GrowthFit | OrdinalFit"
E = TypeVar("E", bound=Estimate)


@dataclass(frozen=True)
class Part(Generic[E]):
    """A part's functions, for one model."""

    estimate: Callable[..., E]
    """Its arguments are the options of ``fit``."""
    result: Callable[[E], AnyFit]
    restore: Callable[[Stored], AnyFit]
    vary: Callable[..., Model]
    """Its arguments are what ``select`` can vary."""
    default_choices: dict[str, Iterable[object]]
    criteria: tuple[str, ...]


def part_for(model: Model) -> Part:
    match model:
        case VarianceClusters():
            return _variance(model)
        case GrowthCurve():
            return _growth(model)
        case OrdinalMixture():
            return _ordinal(model)
    raise not_a_model(model)


def _variance(model: VarianceClusters) -> Part:
    from frequentist.variance import fitting
    from frequentist.variance.inference import FittedVariances
    from frequentist.variance.result import VarianceFit, read

    return Part(
        estimate=partial(fitting.fit, model.data),
        result=lambda estimate: VarianceFit(model, FittedVariances(model.data, estimate, None)),
        restore=lambda stored: VarianceFit(model, read(model.data, stored)),
        vary=partial(candidates.variance_candidate, model),
        default_choices=candidates.variance_defaults(model),
        criteria=("aic", "bic", "icl"),
    )


def _growth(model: GrowthCurve) -> Part:
    from frequentist.growth.lms import fitting as lms_fitting
    from frequentist.growth.lms.inference import FittedLms
    from frequentist.growth.paper import fitting
    from frequentist.growth.paper.inference import FittedPaperCurve
    from frequentist.growth.result import GrowthFit, read_lms, read_paper

    papers = fitting.fit, FittedPaperCurve, read_paper
    others = lms_fitting.fit, FittedLms, read_lms
    chosen: Any = others if isinstance(model.data, LmsData) else papers
    fit, inference, read = chosen
    return Part(
        estimate=partial(fit, model.data),
        result=lambda estimate: GrowthFit(model, inference(model.data, estimate, None)),
        restore=lambda stored: GrowthFit(model, read(model.data, stored)),
        vary=partial(candidates.growth_candidate, model),
        default_choices=candidates.growth_defaults(model),
        criteria=("aic", "bic"),
    )


def _ordinal(model: OrdinalMixture) -> Part:
    from frequentist.ordinal import fitting
    from frequentist.ordinal.inference import fitted
    from frequentist.ordinal.result import OrdinalFit, read

    return Part(
        estimate=partial(fitting.fit, model.data),
        result=lambda estimate: OrdinalFit(model, fitted(model.data, estimate)),
        restore=lambda stored: OrdinalFit(model, read(model.data, stored)),
        vary=partial(candidates.ordinal_candidate, model),
        default_choices=candidates.ordinal_defaults(model),
        criteria=("aic", "bic", "icl"),
    )
