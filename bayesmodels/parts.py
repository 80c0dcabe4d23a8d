"""The part that serves each model. It is imported on first use, so none pays for the others."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Generic, TypeAlias, TypeVar

from bayesmodels.records import Sampler
from bayesmodels.setups import Setup
from heterofit import GrowthCurve, OrdinalMixture, VarianceClusters
from heterofit.growth.lms.data import LmsData
from heterofit.models import Model, not_a_model
from heterofit.storage import Stored

if TYPE_CHECKING:
    from bayesmodels.growth.result import GrowthPosterior
    from bayesmodels.ordinal.result import OrdinalPosterior
    from bayesmodels.variance.result import VariancePosterior

AnyPosterior: TypeAlias = "VariancePosterior | GrowthPosterior | OrdinalPosterior"
V = TypeVar("V")


@dataclass(frozen=True)
class Part(Generic[V]):
    """A part's functions, for one model."""

    setup: Callable[..., Setup]
    """Its arguments are the options of ``build`` and ``priors``."""
    sampler: Sampler
    """The defaults."""
    sample: Callable[..., V]
    """Takes a sampler, whether to rerun, and the other options of ``fit``."""
    result: Callable[[V], AnyPosterior]


def part_for(model: Model) -> Part:
    """This loads PyMC."""
    match model:
        case VarianceClusters():
            return _variance(model)
        case GrowthCurve():
            return _growth(model)
        case OrdinalMixture():
            return _ordinal(model)
    raise not_a_model(model)


def _variance(model: VarianceClusters) -> Part:
    from bayesmodels.variance import fitting, result, setup

    return Part(
        setup=partial(setup.VarianceSetup.of, model.data),
        sampler=fitting.SAMPLER,
        sample=partial(fitting.fit, model.data),
        result=lambda inference: result.VariancePosterior(model, inference),
    )


def _growth(model: GrowthCurve) -> Part:
    from bayesmodels.growth import fitting, result

    return Part(
        setup=partial(fitting.set_up, model.data),
        sampler=fitting.LMS_SAMPLER if isinstance(model.data, LmsData) else fitting.SAMPLER,
        sample=partial(fitting.fit, model.data),
        result=lambda inference: result.GrowthPosterior(model, inference),
    )


def _ordinal(model: OrdinalMixture) -> Part:
    from bayesmodels.ordinal import fitting, result, setup

    return Part(
        setup=partial(setup.OrdinalSetup.of, model.data),
        sampler=fitting.SAMPLER,
        sample=partial(fitting.fit, model.data),
        result=lambda inference: result.OrdinalPosterior(model, inference),
    )


def restore(model: Model, stored: Stored) -> AnyPosterior:
    """This does not load PyMC."""
    match model:
        case VarianceClusters():
            from bayesmodels.variance import result as variance

            return variance.VariancePosterior(model, variance.read(model.data, stored))
        case GrowthCurve():
            from bayesmodels.growth import result as growth

            return growth.GrowthPosterior(model, growth.read(model.data, stored))
        case OrdinalMixture():
            from bayesmodels.ordinal import result as ordinal

            return ordinal.OrdinalPosterior(model, ordinal.read(model.data, stored))
    raise not_a_model(model)
