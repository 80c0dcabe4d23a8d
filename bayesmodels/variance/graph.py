"""The PyMC model for variance clusters: a regression, a nesting's effects and a fusion prior.

With l for minus the log-likelihood, the three priors give these log posteriors, less weak terms:

    mcp       -l - Σ_{i<j} p(|τᵢ - τⱼ|; γ, λ), which is minus objective (4) of Wang and Zhang (2024)
    laplace   -l - λ Σ_{i<j} |τᵢ - τⱼ| + (n - 1) log λ
    mixture   Σᵢ log Σ_k w_k Lᵢ(σ_k), for a few shared values σ_k with Dirichlet weights w

The priors are on log σ², whose differences are those of τ. That avoids a funnel as σᵥ nears zero.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol

import numpy as np

from bayesmodels.blueprints import (
    Graph,
    distribution,
    exclusively,
    known_as,
    log_sum_exp,
    observe_groups,
    pm,
    product,
    pt,
    sum_by,
)
from bayesmodels.draws import Tensor, Tensors
from bayesmodels.prior_distributions import Prior, prior
from bayesmodels.variance.nested import nesting_for
from bayesmodels.variance.nesting import NestingShape, Units
from bayesmodels.variance.priors import (
    GAMMA,
    KINK,
    PriorOptions,
    default_concentration,
    prior_counts,
)
from heterofit import limits
from heterofit.errors import ArgumentError
from heterofit.variance.data import VarianceData
from heterofit.variance.integrals import FEWEST_DF, MOST_DF

VALUES = 6
"""The mixture's, by default."""


class Variances(Protocol):
    names: tuple[str, ...]
    """The variables that a fusion must declare."""

    def log_density(self, terms: Tensors, units: Units) -> Tensor:
        """By unit."""

    def of_new_units(self, terms: Tensors, count: int) -> Tensor:
        """Their log σ²."""

    def report(self, terms: Tensors, units: Units) -> None:
        """Add ``unit_sd`` and ``tau``."""


class Own:
    """Each unit has a value of log σ² to itself."""

    names: tuple[str, ...] = ("log_variance",)

    def log_density(self, terms: Tensors, units: Units) -> Tensor:
        return units.density(terms["log_variance"])

    def of_new_units(self, terms: Tensors, count: int) -> Tensor:
        return terms["log_variance"]

    def report(self, terms: Tensors, units: Units) -> None:
        _report(terms, pt.exp(terms["log_variance"] / 2), terms["log_variance"])


class Shared:
    """Each unit has one of a few values. Which one is summed out."""

    names: tuple[str, ...] = ("shared_log_variance", "weights")

    def log_density(self, terms: Tensors, units: Units) -> Tensor:
        return log_sum_exp(self._joint(terms, units), axis=1)

    def of_new_units(self, terms: Tensors, count: int) -> Tensor:
        return terms["shared_log_variance"][pm.Categorical.dist(terms["weights"], size=count)]

    def report(self, terms: Tensors, units: Units) -> None:
        """As means over each unit's allocation, since a Deterministic cannot draw it."""
        shares = pt.special.softmax(self._joint(terms, units), axis=1)
        values = terms["shared_log_variance"]
        _report(terms, pt.dot(shares, pt.exp(values / 2)), pt.dot(shares, values))

    def _joint(self, terms: Tensors, units: Units) -> Tensor:
        return units.densities(terms["shared_log_variance"]) + pt.log(terms["weights"])


def _report(terms: Tensors, sd: Tensor, log_variance: Tensor) -> None:
    pm.Deterministic("unit_sd", sd, dims="unit")
    pm.Deterministic("tau", 2 * pt.log(terms["between_sd"]) - log_variance, dims="unit")


@dataclass(frozen=True)
class Fusion:
    declare: Callable[[Tensors, int], None]
    """Adds this many values of log σ²."""
    variances: Variances
    about: str
    spread: float
    """What the normal prior is on, and its default SD."""
    own_priors: Callable[[PriorOptions, int], dict[str, Prior]]
    """Given the number of units."""
    option: str | None
    """The argument of ``fit`` that belongs to this prior alone."""
    limit: limits.Limit

    @property
    def ties(self) -> bool:
        """Whether units share values exactly. If not, a threshold links them."""
        return isinstance(self.variances, Shared)


def _level(terms: Tensors) -> tuple[Tensor, Tensor]:
    return terms["log_variance_mu"], terms["log_variance_sigma"]


def _mixture(terms: Tensors, size: int) -> None:
    pm.Normal("shared_log_variance", *_level(terms), shape=size, dims="value")
    even = terms["weights_concentration"] * np.ones(size)
    pm.Dirichlet("weights", even, shape=size, dims="value")


def _mixture_priors(options: PriorOptions, units: int) -> dict[str, Prior]:
    values = options["values"] or VALUES
    each = default_concentration(values, units)
    alike = prior_counts(each, values, units)[0]
    about = f"the values' shares; all are alike with probability {alike:.2f}"
    return {"weights": prior("Dirichlet", about, concentration=each)}


def _mcp(terms: Tensors, size: int) -> None:
    """The penalty of objective (4) times a weak proper prior."""
    log_variance = pm.Normal("log_variance", *_level(terms), shape=size, dims="unit")
    lam = terms["lam"]

    def penalty(difference: Tensor) -> Tensor:
        distance = pt.minimum(pt.sqrt(difference**2 + KINK), GAMMA * lam)
        return lam * distance - distance**2 / (2 * GAMMA)

    pm.Potential("penalty", -_over_pairs(penalty, log_variance, size))


def _laplace(terms: Tensors, size: int) -> None:
    """The fused lasso. Rounding λ·d rather than d keeps its normalising constant λ^-(n-1)."""
    lam = pm.LogNormal("lam", terms["lam_mu"], terms["lam_sigma"])
    given = dict(zip(("lam", "mu", "sigma"), (lam, *_level(terms)), strict=True))

    def level(values: Tensor, given: Tensors) -> Tensor:
        return pm.logp(pm.Normal.dist(given["mu"], given["sigma"]), values.mean())

    def penalty(values: Tensor, given: Tensors) -> Tensor:
        total = _over_pairs(
            lambda d: pt.sqrt(d**2 + (0.1 / size) ** 2), given["lam"] * values, size
        )
        return (size - 1) * pt.log(given["lam"]) - total

    def simulate(given: Tensors) -> Tensor:
        """But for the rounding, the gap above the k-th value is exponential, at λ k (n - k)."""
        k = np.arange(1, size)
        gaps = pm.Exponential.dist(given["lam"] * k * (size - k), size=size - 1)
        values = pt.concatenate([np.zeros(1), gaps.cumsum()])
        shuffled = values[pt.argsort(pm.Uniform.dist(size=size))]
        return shuffled - values.mean() + pm.Normal.dist(given["mu"], given["sigma"])

    values = distribution(
        "log_variance",
        "FusedLasso",
        given,
        lambda values, given: level(values, given) + penalty(values, given),
        simulate,
        "unit",
        dims="unit",
        support_point=lambda *_: pt.zeros(size),
    )
    known_as("level", lambda: level(values, given))
    known_as("penalty", lambda: penalty(values, given))


def _laplace_priors(options: PriorOptions, units: int) -> dict[str, Prior]:
    about = "the fusion's strength; at its median the tau have an SD near 1"
    return {"lam": prior("LogNormal", about, mu=np.log(2 / units), sigma=1.0)}


def _over_pairs(penalty: Callable[[Tensor], Tensor], values: Tensor, units: int) -> Tensor:
    """Sum a function of the difference over i < j. The full square is quicker than indexing."""
    return (penalty(values[:, None] - values).sum() - units * penalty(0.0)) / 2


FUSIONS = {
    "mixture": Fusion(
        _mixture,
        Shared(),
        about="each shared value of the log variance",
        spread=1.5,
        own_priors=_mixture_priors,
        option="values",
        limit=limits.MIXTURE_UNITS,
    ),
    "mcp": Fusion(
        _mcp,
        Own(),
        about="each unit's log variance, times exp(-penalty)",
        spread=3.0,
        own_priors=lambda options, units: {},
        option="lam",
        limit=limits.PAIRWISE_PRIOR_UNITS,
    ),
    "laplace": Fusion(
        _laplace,
        Own(),
        about="the mean log variance over the units",
        spread=1.5,
        own_priors=_laplace_priors,
        option=None,
        limit=limits.PAIRWISE_PRIOR_UNITS,
    ),
}


@exclusively()
def options_of(pymc_model: Any) -> PriorOptions:
    """Those with which a model was built, from the variables that each fusion leaves in it."""
    names = pymc_model.named_vars
    if "shared_log_variance" in names:
        count = int(names["shared_log_variance"].size.eval())
        return PriorOptions(fusion="mixture", lam=None, values=count)
    if all(potential.name != "penalty" for potential in pymc_model.potentials):
        return PriorOptions(fusion="laplace", lam=None, values=None)
    if names["lam"].owner is not None:
        raise ArgumentError(
            "The MCP prior's normalising constant is unknown, so lam must be fixed."
        )
    return PriorOptions(fusion="mcp", lam=float(names["lam"].eval()), values=None)


class VarianceStructure(NamedTuple):
    fusion: str
    layout: NestingShape
    terms: int
    variances: int
    """One for each unit, or the mixture's values. One mixture's graph thus serves any units."""

    @property
    def given(self) -> tuple[str, ...]:
        """The variables that the response depends on."""
        return "beta", *self.layout.variables, *FUSIONS[self.fusion].variances.names


GLOSSARY = {
    "beta_z": "the coefficients, made orthogonal",
    "beta": "by the formula's terms",
    "between_sd": "of the labs' effects",
    "inner_sd": "of the effects within a lab",
    "scale": "what the conditions add to log σ",
    "tails": "the logit of where log ν lies from log 3 to log 100",
    "error_df": "ν, of the t errors",
    "shared_log_variance": "the few values of log σ²",
    "weights": "their shares of the labs",
    "lam": "the strength of the fusion",
    "log_variance": "each lab's log σ²",
    "penalty": "the MCP, over all pairs of labs",
    "unit_sd": "each lab's σ",
    "tau": "log(between_sd² / σ²)",
    "y": "with the effects integrated out",
}


def _parameters(terms: Tensors, structure: VarianceStructure) -> None:
    z, affine = pm.Normal("beta_z", shape=structure.terms), terms["beta_map"]
    pm.Deterministic("beta", affine[:, 0] + product(affine[:, 1:], z), dims="term")
    pm.HalfNormal("between_sd", terms["between_sd_sigma"])
    if count := structure.layout.levels - 1:
        sigma = pt.specify_shape(terms["inner_sd_sigma"], count)  # or PyMC 5.27 refuses one level
        pm.HalfNormal("inner_sd", sigma, shape=count, dims="inner_level")
    if count := structure.layout.conditions:
        pm.Normal("scale", terms["scale_mu"], terms["scale_sigma"], shape=count, dims="condition")
    if structure.layout.t_errors:
        place = pt.sigmoid(pm.Normal("tails", terms["tails_mu"], terms["tails_sigma"]))
        pm.Deterministic("error_df", FEWEST_DF * pt.exp(place * np.log(MOST_DF / FEWEST_DF)))
    FUSIONS[structure.fusion].declare(terms, structure.variances)


def _likelihood(terms: Tensors, structure: VarianceStructure) -> Tensors:
    contrast = pt.concatenate([terms["least_squares"] - terms["beta_z"], np.ones(1)])
    units = nesting_for(structure.layout).units(terms, structure.layout, contrast)
    by_unit = FUSIONS[structure.fusion].variances.log_density(terms, units)
    return {"total": (terms["seen"] * by_unit).sum()}


GRAPH = Graph(_parameters, _likelihood)


def observe(data: VarianceData, structure: VarianceStructure, terms: Tensors) -> Tensor:
    nesting, variances = nesting_for(structure.layout), FUSIONS[structure.fusion].variances

    def units(y: Tensor, given: Tensors) -> Units:
        return nesting.units_of_rows(given, data, y - pt.dot(data.x, given["beta"]))

    def log_density(y: Tensor, given: Tensors) -> Tensor:
        return variances.log_density(given, units(y, given))

    def simulate(given: Tensors) -> Tensor:
        return _new_response(data, given, variances.of_new_units(given, len(data.units)))

    given = {name: terms[name] for name in structure.given}
    variances.report(given, units(pt.as_tensor(data.y), given))
    return observe_groups(
        "MixedT" if data.errors == "t" else "MixedNormal", data.y, given, log_density, simulate
    )


def _new_response(data: VarianceData, given: Tensors, log_variance: Tensor) -> Tensor:
    mean, log_sd = pt.dot(data.x, given["beta"]), log_variance[data.units.codes] / 2
    for k, level in enumerate(data.levels):
        sd = given["inner_sd"][k - 1] if k else given["between_sd"]
        mean += pm.Normal.dist(0, sd, size=len(level))[level.codes]
    scale, cells = data.scale, data.levels[-1]
    log_sd += scale.offset[scale.strata.codes]
    if scale.terms:
        log_sd += pt.dot(scale.z, given["scale"])[scale.strata.codes]
    if data.is_normal and not data.replicates_only:
        return pm.Normal.dist(mean, pt.exp(log_sd))
    errors = pm.Normal.dist(0, pt.exp(log_sd))
    if data.errors == "t":
        df = given["error_df"]
        errors *= pt.sqrt((df - 2) / pm.ChiSquared.dist(df, size=data.n_obs))
    if data.replicates_only:
        errors -= (sum_by(cells.codes, errors) / cells.sizes)[cells.codes]
    return mean + errors if data.censoring is None else pt.clip(mean + errors, *data.censoring)
