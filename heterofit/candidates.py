"""What ``select`` can vary in each model, and what it tries by default."""

import inspect
import itertools
from collections.abc import Callable, Collection, Iterable, Sequence
from typing import Any

import numpy as np

from heterofit.errors import ArgumentError, InputError, listing, suggestion
from heterofit.formula.expressions import SMOOTH, SPLINES, edit_calls, parse_sides
from heterofit.growth.lms.data import LmsData
from heterofit.growth.lms.distributions import FAMILIES
from heterofit.growth.model import PAPERS_SD, GrowthCurve
from heterofit.models import Model, changed
from heterofit.ordinal.model import OrdinalMixture
from heterofit.variance.model import VarianceClusters


def variations(
    model: Model, choices: dict[str, Any], options: Collection[str]
) -> tuple[list[dict[str, Any]], list[Any], dict[str, Any]]:
    """What varies, the model or the error for each combination, and the choices left for a fit."""
    vary, defaults = kind_of(model)
    names = list(inspect.signature(vary).parameters)[1:]
    for name in choices.keys() - {*names, *options}:
        raise ArgumentError(
            f"select cannot vary {name!r}.{suggestion(name, names)} It can vary {listing(names)}."
        )
    varied = {name: choices[name] for name in names if name in choices} or defaults(model)
    lists = [[v] if v is None or np.isscalar(v) else list(v) for v in varied.values()]
    descriptions = [dict(zip(varied, values, strict=True)) for values in itertools.product(*lists)]
    if not descriptions:
        raise ArgumentError("A list of choices is empty.")
    candidates: list[Any] = []
    for description in descriptions:
        try:
            candidates.append(vary(model, **description))
        except InputError as error:
            candidates.append(error)
    return descriptions, candidates, {k: v for k, v in choices.items() if k not in names}


def kind_of(model: Model) -> tuple[Callable[..., Model], Callable[..., dict[str, Any]]]:
    match model:
        case VarianceClusters():
            return variance_candidate, variance_defaults
        case GrowthCurve():
            return growth_candidate, growth_defaults
    return ordinal_candidate, ordinal_defaults


def variance_defaults(model: VarianceClusters) -> dict[str, Iterable[object]]:
    return {"formula": [model.formula]}


def variance_candidate(
    model: VarianceClusters,
    formula: str | None = None,
    scale: str | None = None,
    errors: str | None = None,
) -> VarianceClusters:
    given = {"formula": formula, "scale": scale, "errors": errors}
    return changed(model, **{name: value for name, value in given.items() if value})


def growth_defaults(model: GrowthCurve) -> dict[str, Iterable[object]]:
    if isinstance(model.data, LmsData):
        if model.data.random:
            return {"family": ["normal", "bccg"]}
        whole_line = model.family == "shash" or model.data.ends is not None
        return {"family": [name for name in FAMILIES if name != "shash" or whole_line]}
    degree = model.data.sd.spec.degree if model.data.sd.spec else 1
    return {"df": range(degree + 1, degree + 10)}


def growth_candidate(
    model: GrowthCurve,
    df: int | None = None,
    degree: int | None = None,
    index: str | None = None,
    mean_df: int | None = None,
    mean_degree: int | None = None,
    sd: str | None = None,
    formula: str | None = None,
    family: str | None = None,
    skew: str | None = None,
    tails: str | None = None,
) -> GrowthCurve:
    formula, sd = formula or model.formula, sd or model.sd
    parse_sides(formula), parse_sides(sd)  # editing takes well-formed text
    if (df, degree, index) != (None, None, None):
        if index in model.recipe.source.columns and not str(index).isidentifier():
            index = f"`{index}`"
        spline = "ispline(mean)" if sd.strip() == "1" else sd
        sd = edit_calls(spline, (*SPLINES, SMOOTH), index, **_given(df=df, degree=degree))
    if options := _given(df=mean_df, degree=mean_degree):
        if not any(name in formula for name in (*SPLINES, SMOOTH)):
            raise ArgumentError("mean_df and mean_degree need a spline in the formula.")
        formula = edit_calls(formula, (*SPLINES, SMOOTH), None, **options)
    family = family or model.family
    kept = FAMILIES[family].parameters if family in FAMILIES else ()
    skew = skew or (model.skew if "skew" in kept else None)
    tails = tails or (model.tails if "tails" in kept else None)
    if sd == PAPERS_SD:  # which only the paper's model can have
        sd = PAPERS_SD
    return changed(model, formula=formula, sd=sd, family=family, skew=skew, tails=tails)


def _given(**options: int | None) -> dict[str, int]:
    return {name: value for name, value in options.items() if value is not None}


def ordinal_defaults(model: OrdinalMixture) -> dict[str, Iterable[object]]:
    items = {"item_clusters": range(1, model.item_clusters + 1)} if model.item_clusters else {}
    return {"clusters": range(1, model.clusters + 1), **items}


def ordinal_candidate(
    model: OrdinalMixture,
    clusters: int | None = None,
    covariates: str | Sequence[str] | None = None,
    item_effects: str | None = None,
    shared: str | None = None,
    formula: str | None = None,
    cutpoints: str | None = None,
    shrinkage: float | None = None,
    membership: str | None = None,
    link: str | None = None,
    item_clusters: int | None = None,
) -> OrdinalMixture:
    if covariates is not None:
        right = covariates if isinstance(covariates, str) else " + ".join(covariates)
        formula = f"{model.formula.rpartition('~')[0]}~ {right or 1}"
    given = {
        "clusters": clusters,
        "item_effects": item_effects,
        "shared": shared,
        "formula": formula,
        "cutpoints": cutpoints,
        "shrinkage": shrinkage,
        "membership": membership,
        "link": link,
        "item_clusters": item_clusters,
    }
    given = {name: value for name, value in given.items() if value is not None}
    if cutpoints not in (None, "free"):
        given["shrinkage"] = None
    return changed(model, **given)
