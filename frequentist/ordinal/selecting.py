"""What ``select`` can vary in an ordinal mixture."""

from collections.abc import Iterable, Sequence

from heterofit.models import changed
from heterofit.ordinal.model import OrdinalMixture


def default_choices(model: OrdinalMixture) -> dict[str, Iterable[object]]:
    items = {"item_clusters": range(1, model.item_clusters + 1)} if model.item_clusters else {}
    return {"clusters": range(1, model.clusters + 1), **items}


def varied(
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
