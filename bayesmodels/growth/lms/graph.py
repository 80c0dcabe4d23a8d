"""The PyMC model for an LMS model. Random effects are integrated out.

Each of the family's parameters has a linear predictor in orthogonal coefficients. With f for the
family's density, and w for a row's weight:

    log L = Σ w log f(y; μ, σ, ν, τ),   a smooth's coefficients ~ N(0, s²),   s ~ half-Cauchy

For a censored or rounded value, f is the probability of the interval that it stands for. Sites'
effects are one more smooth.
"""

import itertools
from collections.abc import Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

from bayesmodels.blueprints import Graph, known_as, observe_groups, pm, product, pt, sum_by
from bayesmodels.draws import Tensor, Tensors
from bayesmodels.growth import effects
from bayesmodels.growth.lms.distributions import GRAPH_FAMILIES
from bayesmodels.growth.lms.distributions.base import GraphFamily, Tails
from bayesmodels.growth.lms.standardising import Layout, Standardised, input_names
from heterofit.growth.lms.data import LmsData
from heterofit.growth.lms.distributions import FAMILIES
from heterofit.growth.lms.distributions.base import LOG
from heterofit.growth.recording import stand_ins
from heterofit.numerics.arrays import Array, dense


class LmsStructure(NamedTuple):
    family: str
    layouts: tuple[Layout, ...]
    """For each parameter."""
    effects: int
    kinds: tuple[str, ...] = ("exact",)
    """Those that its rows are of. An interval is ``open`` or ``closed``."""

    @property
    def given(self) -> tuple[str, ...]:
        return ("beta", "theta", "root") if self.effects else ("beta", "theta")


GLOSSARY = effects.GLOSSARY | {
    "smooth_sd": "how far each curve may bend",
    "mean_coefficients": "the centre's line, then its bends",
    "sd_coefficients": "the same for log σ",
    "skew_coefficients": "for ν",
    "tails_coefficients": "for log τ",
    "beta": "the first, by the formula's terms",
    "theta": "the others",
    "excess_skew_prior": "keeps the skew where the family is sound",
    "y": "through the linear predictors",
}


def _coefficients(terms: Tensors, structure: LmsStructure) -> list[Tensor]:
    """For each parameter."""
    if count := sum(len(layout.smooths) for layout in structure.layouts):
        pm.HalfCauchy("smooth_sd", pt.specify_shape(terms["smooth_beta"], count), dims="smooth")
    found, smooths = [], (terms["smooth_sd"][k] for k in range(count))
    weight = terms["likelihood_weight"]
    for name, layout in zip(FAMILIES[structure.family].parameters, structure.layouts, strict=True):
        sds = [next(smooths) * np.ones(size) for size in layout.smooths]
        sd = pt.concatenate([terms[f"{name}_sigma"] * np.ones(layout.plain), *sds])
        known = {word: terms[f"{name}_{word}"] for word in input_names(layout)}
        way, mean = (
            Standardised(layout, known, weight),
            terms[f"{name}_mu"] * terms[f"{name}_level"],
        )
        found.append(way.normal(f"{name}_coefficients", mean, sd))
    return found


def _parameters(terms: Tensors, structure: LmsStructure) -> Tensors:
    mean, *others = each = _coefficients(terms, structure)
    inner = {"u": pt.concatenate(each)}
    pm.Deterministic("beta", product(terms["beta_map"], mean), dims="term")
    pm.Deterministic("theta", product(terms["theta_map"], pt.concatenate(others)), dims="sd_term")
    GRAPH_FAMILIES[structure.family].guard(_predictors(terms, each, structure), terms)
    ways = pm.modelcontext(None).rvs_to_transforms
    known_as("z", lambda: pt.concatenate([ways[v].forward(v, *v.owner.inputs) for v in each]))
    known_as("coefficient_prior", lambda: sum(pm.logp(v, v.copy()).sum() for v in each))
    if q := structure.effects:
        inner["unit_root"] = unit_root = effects.covariance_root(terms, q)
        pm.Deterministic("root", product(terms["z_map"], unit_root), dims=("effect", "axis"))
    return inner


def _predictors(terms: Tensors, each: list[Tensor], structure: LmsStructure) -> Tensors:
    """By cell. A constant skew or tail is a single number."""
    eta = {}
    for k, name in enumerate(FAMILIES[structure.family].parameters):
        own, x, constant = each[k], terms[f"{name}_columns"], structure.layouts[k].constant
        eta[name] = own[0] * x[0, 0] if constant and k > 1 else product(own, x)
    return eta


def _at(cells: Tensor, values: Tensor) -> Tensor:
    return values[cells] if np.ndim(values) else values


def row_inputs(data: LmsData) -> dict[str, Array]:
    """The rows of each kind that there are, and the ends of the intervals."""
    ends, rows = data.linked_ends, np.flatnonzero(data.blurred)
    closed = np.isfinite(ends).all(axis=1)
    by_kind = {
        "exact": {"rows": np.flatnonzero(~data.blurred)},
        "open": {
            "rows": rows[~closed],
            "end": stand_ins(ends[~closed]),
            "side": np.where(np.isinf(ends[~closed, 0]), -1.0, 1.0),
        },
        "closed": {"rows": rows[closed], "low": ends[closed, 0], "high": ends[closed, 1]},
    }
    present = ((kind, own) for kind, own in by_kind.items() if len(own["rows"]))
    return {f"{kind}_{word}": values for kind, own in present for word, values in own.items()}


def _by_kind(
    family: GraphFamily, kinds: tuple[str, ...], terms: Tensors, eta: Tensors, cell: Tensor
) -> Iterator[tuple[Tensor, Tensor]]:
    """Some rows, and their log-likelihoods."""
    for kind in kinds:
        by_row = partial(_at, cell[rows := terms[f"{kind}_rows"]])
        if kind == "exact":
            found = family.density(terms["linked"][rows], eta, by_row, False)
            yield rows, found.by_row + by_row(found.by_cell)
            continue
        if kind == "open":
            mass = family.open_mass(Tails(terms["open_end"], terms["open_side"]), eta, by_row)
        else:
            mass = family.closed_mass(terms["closed_low"], terms["closed_high"], eta, by_row)
        yield rows, mass - by_row(family.kept(eta))


def _likelihood(terms: Tensors, structure: LmsStructure) -> Tensors:
    ends = np.cumsum([0, *(layout.size for layout in structure.layouts)]).tolist()
    each = [terms["u"][start:end] for start, end in itertools.pairwise(ends)]
    eta = _predictors(terms, each, structure)

    family = GRAPH_FAMILIES[structure.family]
    if structure.kinds != ("exact",):
        parts = _by_kind(family, structure.kinds, terms, eta, terms["cell"])
        return {"total": sum((terms["weights"][rows] * logs).sum() for rows, logs in parts)}
    by_row = partial(_at, terms["cell"])
    found = family.density(terms["linked"], eta, by_row, structure.effects > 0)
    total = (terms["weights"] * found.by_row).sum() + (terms["cell_weights"] * found.by_cell).sum()
    if q := structure.effects:
        rows = effects.EffectRows(terms["effect_columns"], terms["zeros"], terms["subject"])
        sd = by_row(pt.exp(eta["sd"]))
        shared = effects.integrated(rows, terms["unit_root"], q, found.deviation, sd)
        total += (terms["subject_weights"] * shared).sum()
    return {"total": total}


GRAPH = Graph(_parameters, _likelihood)


def observe(data: LmsData, structure: LmsStructure, terms: Tensors) -> Tensor:
    """With weights, each log density is multiplied by its row's or subject's."""
    z, subject, q = data.random.z, data.random.subjects.codes, structure.effects
    family, count = GRAPH_FAMILIES[structure.family], len(data.random.subjects)
    weights = np.ones(data.n_obs) if data.weights is None else data.weights
    ends = np.cumsum([0, *(layout.size for layout in structure.layouts[1:])]).tolist()
    each = [terms["beta"], *(terms["theta"][a:b] for a, b in itertools.pairwise(ends))]
    given = {
        r.parameter: pt.dot(dense(r.x), own)[data.cell]
        for r, own in zip(data.regressors, each, strict=True)
    }

    def log_density(y: Tensor, given: Tensors) -> Tensor:
        linked = pt.log(y) if data.family.parameters["mean"].link is LOG else y
        if data.ends is not None:  # an interval stays the one that was observed
            logs, known = pt.zeros(data.n_obs), row_inputs(data) | {"linked": linked}
            for rows, own in _by_kind(family, structure.kinds, known, given, np.arange(data.n_obs)):
                logs = pt.inc_subtensor(logs[rows], own)
            return weights * logs
        found = family.density(linked, given, lambda values: values, q > 0)
        if not q:
            return weights * (found.by_row + found.by_cell)
        rows, sd = effects.EffectRows(z.T, pt.zeros(count), subject), pt.exp(given["sd"])
        shared = effects.integrated(rows, given["root"], q, found.deviation, sd)
        own = sum_by(subject, found.by_row + found.by_cell)
        return data.random.subjects.common(weights) * (own + shared)

    def simulate(given: Tensors) -> Tensor:
        if not q:
            return family.simulate(given, data.n_obs, None)
        drawn = pt.dot(pm.Normal.dist(size=(count, q)), given["root"].T)
        return family.simulate(given, data.n_obs, (z * drawn[subject]).sum(axis=1))

    name = "Normal" if structure.family == "normal" else structure.family.upper()
    given |= {"root": terms["root"]} if q else {}
    return observe_groups(name, data.y, given, log_density, simulate)
