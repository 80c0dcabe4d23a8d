"""The engine's entry points, which hand each model to its part."""

from os import PathLike
from typing import TYPE_CHECKING, Any, Literal, overload

from frequentist.parts import AnyFit, part_for
from heterofit import GrowthCurve, OrdinalMixture, VarianceClusters, storage
from heterofit.errors import check_options
from heterofit.models import Model
from heterofit.runtime.notes import warn
from heterofit.runtime.progress import progress

if TYPE_CHECKING:
    from frequentist.growth.result import GrowthFit
    from frequentist.ordinal.result import OrdinalFit
    from frequentist.variance.result import VarianceFit

FITTING = "Fitting (the first fit after installing also compiles)"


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
    warn(result.notes)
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
