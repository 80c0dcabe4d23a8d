"""What ``select`` can vary in a growth curve."""

from collections.abc import Iterable

from heterofit.errors import ArgumentError
from heterofit.formula.expressions import SMOOTH, SPLINES, edit_calls, parse_sides
from heterofit.growth.lms.data import LmsData
from heterofit.growth.lms.families import FAMILIES
from heterofit.growth.model import PAPERS_SD, GrowthCurve
from heterofit.models import changed


def default_choices(model: GrowthCurve) -> dict[str, Iterable[object]]:
    if isinstance(model.data, LmsData):
        return {"family": ["normal", "bccg"] if model.data.random else list(FAMILIES)}
    degree = model.data.sd.spec.degree if model.data.sd.spec else 1
    return {"df": range(degree + 1, degree + 10)}


def varied(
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
