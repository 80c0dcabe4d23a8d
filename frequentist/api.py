"""The engine's entry points. A model's part is imported on first use, so none pays for another."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from os import PathLike
from typing import TYPE_CHECKING, Any, Generic, Literal, TypeAlias, TypeVar, overload

from frequentist.base import Estimate
from heterofit import GrowthCurve, OrdinalMixture, VarianceClusters, storage
from heterofit.errors import check_options
from heterofit.findings import warn
from heterofit.growth.lms.data import LmsData
from heterofit.models import Model, not_a_model
from heterofit.runtime.progress import progress
from heterofit.storage import Stored

if TYPE_CHECKING:
    from frequentist.growth.result import GrowthFit
    from frequentist.ordinal.result import OrdinalFit
    from frequentist.variance.result import VarianceFit

AnyFit: TypeAlias = "VarianceFit | GrowthFit | OrdinalFit"
E = TypeVar("E", bound=Estimate)
FITTING = "Fitting (the first fit after installing also compiles)"


@dataclass(frozen=True)
class Part(Generic[E]):
    """A part's functions, for one model."""

    estimate: Callable[..., E]
    """Its arguments are the options of ``fit``."""
    result: Callable[[E], AnyFit]
    restore: Callable[[Stored], AnyFit]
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
        criteria=("aic", "bic", "icl"),
    )


@overload
def fit(model: VarianceClusters, method: str | None = None, **options: Any) -> "VarianceFit": ...
@overload
def fit(model: GrowthCurve, method: str | None = None, **options: Any) -> "GrowthFit": ...
@overload
def fit(model: OrdinalMixture, method: str | None = None, **options: Any) -> "OrdinalFit": ...
@overload
def fit(model: Model, method: str | None = None, **options: Any) -> AnyFit: ...
def fit(model: Model, method: str | None = None, **options: Any) -> AnyFit:
    """Fit a model, by its paper's algorithm unless ``method`` says otherwise.

    Parameters
    ----------
    model : VarianceClusters, GrowthCurve or OrdinalMixture
    method : str, optional
        Variance clusters: ``"admm"`` (the paper's), ``"icl"`` (more accurate groups) or
        ``"calibrated"`` (ICL's groups, but only if a test at the 5% level shows a difference).
        Growth curves: ``"irls"`` (the paper's reweighting) or ``"ml"`` (maximum likelihood).
        Ordinal mixtures: ``"em"``.
    groups : int or dict, optional
        Variance clusters: ask for this many groups, or give each unit's group.
    test : {'simulation', 'permutation'}, optional
        The calibrated method's. The first assumes normal errors, and is the default where the model
        has them and nothing is censored. The second does not, and decides every further split too.
    penalty : str, optional
        ADMM: the pairwise penalty of objective (4), ``"mcp"``, ``"scad"`` or ``"l1"``.
        Ordinal mixtures: ``"weak"`` keeps the estimates finite.
    lam : float or sequence of float, optional
        ADMM: the values of λ. By default the paper's grid, continued until one group remains.
    max_iter : int, optional
        ADMM: iterations at each λ (500). Growth curves: rounds or steps (1000).
        Ordinal mixtures: steps of the direct maximisation from each start (500).
    starts : int, optional
        Ordinal mixtures: this many random starts, in place of the much stronger default search.
    start : fit, Series or dict, optional
        Ordinal mixtures: climb from these values of the terms, and from no others but ``starts``.
    tolerance : float, optional
        Ordinal mixtures: run the paper's EM alone, from ``start`` or 10 random ``starts``, until
        the log-likelihood's relative change (13) is below this.
    seed, jobs : int, optional
        Ordinal mixtures: the search's seed (0), and its threads (every core).
        The calibrated method takes the seed, for its test.

    Returns
    -------
    VarianceFit, GrowthFit or OrdinalFit

    Warns
    -----
    FitWarning
        For rows left out and for any doubt about the result.

    Examples
    --------
    >>> labs = heterofit.VarianceClusters("log(Conc) ~ Spc + (1 | Lab)", heterofit.datasets.coop())
    >>> frequentist.fit(labs).n_groups
    4
    >>> frequentist.fit(labs, "icl", groups=2).n_groups
    2
    """
    result = fit_quietly(model, method, **options)
    warn(result.findings)
    return result


def fit_quietly(model: Model, method: str | None = None, **options: Any) -> AnyFit:
    """The same fit, with its notes not raised as warnings."""
    part = part_for(model)
    check_options(part.estimate, options, model)
    if method is not None:
        options["method"] = method
    with progress(FITTING):
        return part.result(part.estimate(**options))


@overload
def load(path: str | PathLike[str], *, kind: Literal["variance"]) -> "VarianceFit": ...
@overload
def load(path: str | PathLike[str], *, kind: Literal["growth"]) -> "GrowthFit": ...
@overload
def load(path: str | PathLike[str], *, kind: Literal["ordinal"]) -> "OrdinalFit": ...
@overload
def load(path: str | PathLike[str], *, kind: str | None = None) -> AnyFit: ...
def load(path: str | PathLike[str], *, kind: str | None = None) -> AnyFit:
    """Read a frequentist fit that ``save`` wrote.

    Parameters
    ----------
    path : str or path
    kind : {'variance', 'growth', 'ordinal'}, optional
        Refuse any other kind of model. Editors and type checkers then know the result's members.

    Returns
    -------
    VarianceFit, GrowthFit or OrdinalFit

    Examples
    --------
    >>> fit.save("labs.heterofit")
    >>> frequentist.load("labs.heterofit").n_groups
    4
    """
    return storage.load(path, "frequentist", kind, lambda m, stored: part_for(m).restore(stored))
