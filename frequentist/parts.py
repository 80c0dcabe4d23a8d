"""The part that serves each model. It is imported on first use, so none pays for the others."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Any, Generic, TypeAlias, TypeVar

from frequentist.records import Estimate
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
    from frequentist.variance import fitting, saved, selecting
    from frequentist.variance.result import VarianceFit
    from frequentist.variance.view import FittedVariances

    return Part(
        estimate=partial(fitting.fit, model.data),
        result=lambda estimate: VarianceFit(model, FittedVariances(model.data, estimate, None)),
        restore=lambda stored: VarianceFit(model, saved.read(model.data, stored)),
        vary=partial(selecting.varied, model),
        default_choices=selecting.default_choices(model),
        criteria=("aic", "bic", "icl"),
    )


def _growth(model: GrowthCurve) -> Part:
    from frequentist.growth import fitting, saved, selecting
    from frequentist.growth.lms import fitting as lms_fitting
    from frequentist.growth.lms import saved as lms_saved
    from frequentist.growth.lms.view import FittedLms
    from frequentist.growth.result import GrowthFit
    from frequentist.growth.view import FittedPaperCurve

    papers = fitting.fit, FittedPaperCurve, saved.read
    others = lms_fitting.fit, FittedLms, lms_saved.read
    chosen: Any = others if isinstance(model.data, LmsData) else papers
    fit, view, read = chosen
    return Part(
        estimate=partial(fit, model.data),
        result=lambda estimate: GrowthFit(model, view(model.data, estimate, None)),
        restore=lambda stored: GrowthFit(model, read(model.data, stored)),
        vary=partial(selecting.varied, model),
        default_choices=selecting.default_choices(model),
        criteria=("aic", "bic"),
    )


def _ordinal(model: OrdinalMixture) -> Part:
    from frequentist.ordinal import fitting, saved, selecting
    from frequentist.ordinal.result import OrdinalFit
    from frequentist.ordinal.view import FittedMixture

    return Part(
        estimate=partial(fitting.fit, model.data),
        result=lambda estimate: OrdinalFit(model, FittedMixture(model.data, estimate, None)),
        restore=lambda stored: OrdinalFit(model, saved.read(model.data, stored)),
        vary=partial(selecting.varied, model),
        default_choices=selecting.default_choices(model),
        criteria=("aic", "bic", "icl"),
    )
