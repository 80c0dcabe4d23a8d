"""The engine's entry points, which hand each model to its part."""

import dataclasses
from os import PathLike
from typing import Any

from bayesmodels.distributions import Priors
from heterofit import storage
from heterofit.models import Model
from heterofit.parts import check_options, part
from heterofit.runtime.notes import warn


def fit(
    model: Model,
    *,
    draws: int | None = None,
    chains: int | None = None,
    seed: int = 0,
    tune: int | None = None,
    target_accept: float | None = None,
    **options: Any,
) -> Any:
    """Sample a model's posterior.

    Parameters
    ----------
    model : VarianceClusters, GrowthCurve or OrdinalMixture
    draws, tune : int, optional
        Kept and warm-up draws in each chain. If ``draws`` is left out, a run that fails its
        diagnostics is repeated up to twice, for longer or with smaller steps, and says so.
    chains : int, optional
        Four by default.
    seed : int
        The result depends on this alone, not on the number of cores.
    target_accept : float, optional
        Nearer 1 gives smaller steps and fewer divergences.
    priors : dict, optional
        Changes to the defaults that ``priors(model)`` prints: ``{"x": {"mu": 0, "sigma": 1}}``.
    fusion : {'mixture', 'mcp', 'laplace'}
        Variance clusters: the prior that draws the units' variances together.
    lam : float, optional
        For ``"mcp"``; by default the λ that ADMM selects.
    values : int, optional
        For ``"mixture"``, the number of shared values. By default 6, doubled while they fill.
    threshold : float, optional
        For ``"mcp"`` and ``"laplace"``, how near two τ must be to share a group (0.2).

    Warns
    -----
    FitWarning
        For rows left out, chains that did not converge and other doubts.
    """
    given = {"draws": draws, "chains": chains, "tune": tune, "target_accept": target_accept}
    posterior = fit_quietly(model, seed=seed, **given, **options)
    warn(posterior.notes)
    return posterior


def fit_quietly(model: Model, **options: Any) -> Any:
    """The same fit, with its notes not raised as warnings."""
    fitting = part("bayesmodels", model, "fitting")
    asked = {f.name: options.pop(f.name, None) for f in dataclasses.fields(fitting.SAMPLER)}
    check_options(fitting.fit, options, model)
    given = {name: value for name, value in asked.items() if value is not None}
    sampler = dataclasses.replace(fitting.SAMPLER, **given)
    return fitting.fit(model, sampler, "draws" not in given and sampler.chains > 1, **options)


def build(model: Model, **options: Any) -> Any:
    """The plain ``pymc.Model``, with named dims, to extend or to sample in another way.

    It takes ``priors`` and the model's own options, as ``fit`` does. The likelihood is the
    Potential named ``"likelihood"``.
    """
    return setup(model, **options).blueprint.build()


def priors(model: Model, **options: Any) -> Priors:
    """The priors that ``fit`` would use with these options, without sampling."""
    return setup(model, **options).priors


def setup(model: Model, **options: Any) -> Any:
    make = part("bayesmodels", model, "setup").Setup.of
    check_options(make, options, model)
    return make(model, **options)


def load(path: str | PathLike[str]) -> Any:
    """Read a posterior that ``save`` wrote."""
    return storage.load(path, "bayes", lambda model: part("bayesmodels", model, "result").Result)
