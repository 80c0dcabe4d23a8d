"""A model from ``build`` that the user has changed, as the sampler's target."""

from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any

import numpy as np

from bayesmodels.blueprints import Blueprint, exclusively, pm, pt, pytensor
from bayesmodels.draws import Draws, Point
from bayesmodels.printing import family, stated
from bayesmodels.prior_distributions import Prior, Priors, by_draw, safe_log
from bayesmodels.pymc_imports import evaluated
from bayesmodels.targets import FORWARD, coordinate, named_transforms, traced
from heterofit.errors import ArgumentError, listing
from heterofit.numerics.arrays import Array

_JITTER = 0.5
_FEW = 3
"""With more variables that start at PyMC's guess, the curvature there may mislead."""


def check_kind(pymc_model: Any) -> None:
    if not isinstance(pymc_model, pm.Model):
        raise ArgumentError(
            f"pymc_model must be a pymc.Model, as build returns, not {type(pymc_model).__name__}."
        )


@dataclass(frozen=True, eq=False)
class Changed:
    pymc_model: Any
    low_rank: bool
    whitened: bool
    initial: Point
    """PyMC's unconstrained start, for the free variables that the setup cannot start."""
    fixed: Point
    """What a result needs, and the user has set to a constant."""
    own: tuple[str, ...]
    """The variables that the user added."""

    @classmethod
    @exclusively()
    def of(cls, model: Any, blueprint: Blueprint, start: Point) -> "Changed":
        check_kind(model)
        if blueprint.gibbs:
            raise ArgumentError(
                "pymc_model cannot be used when the items are clustered. Change the priors with "
                "priors=, or sample your model with pymc.sample."
            )
        original = blueprint.build()
        if missing := [name for name in ("y", *blueprint.given) if name not in model.named_vars]:
            raise ArgumentError(
                f"pymc_model has no {listing(missing)}. Change the priors of a model from build, "
                "and keep its names."
            )
        if discrete := [rv.name for rv in model.free_RVs if "float" not in rv.dtype]:
            raise ArgumentError(f"The sampler cannot draw discrete variables: {listing(discrete)}.")
        initial, ours = model.initial_point(0), named_transforms(original)
        _check_shapes(model, initial)
        values = _check_likelihood(model, original, blueprint.given, initial)
        foreign = []
        for rv in model.free_RVs:
            (key, way), name = coordinate(model, rv), model.rvs_to_values[rv].name
            if ours.get(key) != way or FORWARD[way](start[key]).shape != initial[name].shape:
                foreign.append(name)
        names = [variable.name for variable in traced(model)]
        return cls(
            model,
            blueprint.low_rank,
            blueprint.whitened and sum(np.size(initial[name]) for name in foreign) <= _FEW,
            {name: initial[name] for name in foreign},
            {name: value for name, value in values.items() if name not in names},
            tuple(name for name in names if name not in original.named_vars),
        )

    @property
    def key(self) -> Hashable:
        return self

    @property
    def data(self) -> Point:
        return {}

    @property
    def gibbs(self) -> None:
        return None

    def model(self) -> Any:
        return self.pymc_model

    def transforms(self, model: Any) -> dict[str, str]:
        names = (value.name for value in model.value_vars)
        pairs = zip(names, named_transforms(model).items(), strict=True)
        return dict((name, "") if name in self.initial else usual for name, usual in pairs)

    def start(self, point: Point, rng: np.random.Generator) -> Point:
        if point.keys() == self.transforms(self.pymc_model).keys():  # a draw of an earlier run
            return point
        return point | {name: _jittered(value, rng) for name, value in self.initial.items()}

    def completed(self, draws: Draws) -> Draws:
        lead = next(iter(draws.values())).shape[:2]
        return draws | {name: np.tile(v, (*lead, *[1] * v.ndim)) for name, v in self.fixed.items()}

    @exclusively()
    def priors(self) -> Priors:
        """As the model states them, since the defaults may no longer hold."""
        model, about = self.pymc_model, "in the PyMC model"
        priors = {rv.name: Prior(stated(rv, model), {}, about) for rv in model.free_RVs}
        return Priors(priors | {p.name: Prior("Potential", {}, about) for p in model.potentials})

    @exclusively()
    def log_priors(self, draws: Draws) -> Draws:
        """Those that depend on no other variable, on the scales that ``priors`` explains."""
        found = {}
        for rv in self.pymc_model.free_RVs:
            if family(rv) != "Flat" and not pm.pytensorf.rvs_in_graph(rv.owner.inputs):
                values, point = draws[rv.name], rv.type()
                logp = pytensor.graph.vectorize_graph(
                    pm.logp(rv, point).sum(), {point: pt.as_tensor(values)}
                )
                found[rv.name] = evaluated([], [logp], [])[0]
                if family(rv) in ("Gamma", "LogNormal", "Dirichlet", "Beta"):
                    both = values * (1 - values) if family(rv) == "Beta" else values
                    found[rv.name] = found[rv.name] + by_draw(safe_log(both))
        return {name: logs for name, logs in found.items() if np.isfinite(logs).all()}

    def by_dim(self, dim: str) -> list[str]:
        """The user's variables whose first axis is this one."""
        dims = self.pymc_model.named_vars_to_dims
        return [name for name in self.own if dims.get(name) and dims[name][0] == dim]


def _jittered(value: Array, rng: np.random.Generator) -> Array:
    return value + rng.uniform(-_JITTER, _JITTER, np.shape(value))


def _check_shapes(model: Any, initial: Point) -> None:
    """Each term as it was written, since a rewrite may hide what PyMC would refuse."""
    factors = model.free_RVs + model.observed_RVs + model.potentials
    terms = model.logp(factors, sum=False) + model.replace_rvs_by_values(model.deterministics)
    point = [initial[value.name] for value in model.value_vars]
    for variable, term in zip(factors + model.deterministics, terms, strict=True):
        try:
            evaluated(model.value_vars, [term], point, rewrites=None)
        except (pm.logprob.utils.ParameterValueError, AssertionError, NotImplementedError):
            pass  # at another point, or in compiled code, it may be sound
        except (IndexError, ValueError) as error:
            cause = str(error).splitlines()[0]
            if "broadcasting not allowed" in cause:
                cause = (
                    "a dimension of length one is stretched to match another. Pick its entry, as "
                    "in x[0], or declare it with shape=1"
                )
            raise ArgumentError(
                f"PyMC cannot evaluate {variable.name} in pymc_model: {cause.rstrip('.')}."
            ) from None


def _check_likelihood(model: Any, original: Any, given: tuple[str, ...], initial: Point) -> Point:
    """A result's predictions and LOO are ours, so they are right only for our likelihood.

    Returns the given variables' values at the point where the two were compared.
    """
    if model["y"] not in model.observed_RVs:
        raise ArgumentError("In pymc_model, y must stay an observed variable.")
    rng = np.random.default_rng(0)
    point = [_jittered(initial[value.name], rng) for value in model.value_vars]
    skipped = {*given, "likelihood"}
    derived = [
        v.name for v in original.deterministics if v.name in model.named_vars.keys() - skipped
    ]
    outputs = model.replace_rvs_by_values([model[name] for name in (*given, *derived)])
    logp = model.logp(model["y"], jacobian=False)
    theirs, *found = evaluated(model.value_vars, [logp, *outputs], point)
    values, wanted = found[: len(given)], [original[name] for name in ("likelihood", *derived)]
    try:
        ours, *implied = evaluated([original[name] for name in given], wanted, values)
    except (AssertionError, IndexError, TypeError, ValueError):  # the shapes differ
        ours, implied = np.array(np.nan), []
    if not np.isfinite(theirs):
        raise ArgumentError("The likelihood of pymc_model is not finite near its initial point.")
    if not np.isclose(theirs, ours, rtol=1e-9, atol=1e-6):
        raise ArgumentError(
            "The likelihood of pymc_model is not this model's: it has other data, another formula "
            "or another distribution for y. Only the priors may change; sample anything else with "
            "pymc.sample."
        )
    for name, value, expected in zip(derived, found[len(given) :], implied, strict=True):
        if not np.allclose(value, expected):
            raise ArgumentError(
                f"{name} is only reported, so replacing it changes nothing. Give the prior to one "
                f"of {listing(given)}, or add a Potential of {name}."
            )
    return dict(zip(given, values, strict=True))
