"""What is found in a growth curve or in rows that it is asked about, in words."""

from collections.abc import Sequence
from typing import NamedTuple

import pandas as pd

from heterofit.errors import counted, listing
from heterofit.findings import Advised, Cautioned, Options, Remedy, finding
from heterofit.tables.columns import rows_named


class Place(NamedTuple):
    """A part of the chart. With neither a group nor a span, it is the whole."""

    group: tuple[str, object] | None = None
    """A column and one of its levels."""
    span: tuple[str, float, float] | None = None
    """What the chart runs along, and from where to where."""


class Slip(NamedTuple):
    column: str
    row: object
    value: float
    expected: float | None
    cause: str
    """'code', 'zero', 'far', or such as 'ten times too large'."""


class Change(NamedTuple):
    """The most that some rows move the chart."""

    centile: float
    place: str
    kept: float
    left_out: float


def rounded(value: float, digits: int = 3) -> str:
    """Without an exponent, unless it is very large or small."""
    return f"{float(f'{value:.{digits}g}'):.10g}"


def where(place: Place) -> str:
    parts = ["{} is {}".format(*place.group)] if place.group else []
    if place.span:
        name, low, high = place.span
        parts.append(f"{name} is {low:.3g} to {high:.3g}" if high > low else f"{name} is {low:.3g}")
    return f" where {' and '.join(parts)}" if parts else ""


def models(changes: Sequence[Options]) -> list[Remedy]:
    return [Remedy("model", "Try", options) for options in changes]


def front_door(columns: Options) -> Remedy:
    return Remedy("switch", "reference_chart", columns, ", to have a model chosen from the data")


_SLIPS_SHOWN = 3
_THERE = "Do not rely on the chart there."


@finding("serious")
def mean_missed(place: Place, shift: float, *, remedies: list[Remedy]) -> Advised:
    return Advised(
        f"The mean curve misses the data:{where(place) or ' overall'}, the measurements are "
        f"{abs(shift):.1f} SD {'above' if shift > 0 else 'below'} it on average.",
        remedies,
        _THERE,
    )


@finding("serious")
def shape_contradicted(
    term: str, shape: str, default: bool, response: str, x: str, rises: bool, *, formula: str
) -> Advised:
    return Advised(
        f"{term} is held {shape}"
        f"{' (the default)' if default else ''}, but {response} {'rises' if rises else 'falls'} "
        f"with {x}, so the curve misses the data.",
        [
            Remedy("model", "Free it, with", {"formula": formula}),
            Remedy("door", "Free it, with", {"shape": "free"}),
        ],
    )


@finding("serious")
def spread_missed(place: Place, sd: float, *, remedies: list[Remedy]) -> Advised:
    return Advised(
        f"The centiles are too {'narrow' if sd > 1 else 'wide'}{where(place)}: the z-scores there "
        f"have an SD of {sd:.2f}, not 1.",
        remedies,
        _THERE,
    )


def _tail(place: Place, share: float, beyond: str, remedies: list[Remedy]) -> Advised:
    return Advised(
        f"{share:.1%} of the measurements{where(place)} lie {beyond} centile, not 3%: they may be "
        "more skewed or heavy-tailed than the model allows.",
        remedies,
        "Do not rely on that centile, nor on any beyond it.",
    )


@finding("serious")
def lower_tail_missed(
    place: Place, share: float, positive: bool, *, remedies: list[Remedy]
) -> Advised:
    return _tail(place, share, "below the 3rd", remedies)


@finding("serious")
def upper_tail_missed(
    place: Place, share: float, positive: bool, *, remedies: list[Remedy]
) -> Advised:
    return _tail(place, share, "above the 97th", remedies)


@finding("serious")
def values_piled(
    measurement: str, ceiling: bool, value: float, share: float, *, options: Options
) -> Advised:
    return Advised(
        f"{measurement} has a {'ceiling' if ceiling else 'floor'}: {share:.0%} of its values are "
        f"exactly {value:g}, which this model does not allow for.",
        [Remedy("model", "Censor them, with", options)],
        f"The {'upper' if ceiling else 'lower'} centiles mean little where they come near it.",
    )


def _slips(slips: Sequence[Slip], name: object) -> str:
    """``name`` is that of the rows' index."""
    alike = dict[tuple[object, ...], list[Slip]]()
    for slip in slips:
        shared = slip.cause in ("code", "zero")
        alike.setdefault((slip.column, slip.value, None if shared else slip.row), []).append(slip)
    said = []
    for first, *others in alike.values():
        rows = pd.Index([slip.row for slip in (first, *others)], name=name, tupleize_cols=False)
        text = f"{first.column} is {first.value:.10g} in {rows_named(rows)}"
        if first.cause == "code":
            text += ", which looks like a code for no value"
        elif first.expected is None or others:
            text += ", far from all the others"
        else:
            text += f", where about {rounded(first.expected)} is usual"
        said.append(text + (f" ({first.cause}?)" if " " in first.cause else ""))
    rest = [slip.row for own in list(alike.values())[_SLIPS_SHOWN:] for slip in own]
    more = f"; so too for {rows_named(pd.Index(rest, name=name))}" if rest else ""
    return f"{'; '.join(said[:_SLIPS_SHOWN])}{more}."


def _moved(change: Change, with_them: bool) -> str:
    figures = (change.kept, change.left_out)[:: 1 if with_them else -1]
    line = f"centile {100 * change.centile:g}{change.place}"
    return f"{line} would be {rounded(figures[0])}, not {rounded(figures[1])}"


@finding("warning")
def slips_left_out(
    slips: Sequence[Slip], *, name: object, change: Change | None, tried: bool
) -> Advised:
    it, is_ = ("it", "it is") if len(slips) == 1 else ("them", "they are")
    effect = "the chart would hardly differ" if change is None else _moved(change, True)
    effect = effect if tried else "no chart could be fitted"
    return Advised(
        f"Left out {counted(len(slips), 'row')} as {'slips' if slips[1:] else 'a slip'}: "
        f"{_slips(slips, name)} With {it}, {effect}.",
        [Remedy("door", f"Correct {it}; or, if {is_} right, keep {it} with", {"slips": "keep"})],
    )


@finding("warning")
def slips_suspected(
    slips: Sequence[Slip], *, name: object, change: Change | None, tried: bool
) -> Advised:
    it, one = ("them", "Such values") if slips[1:] else ("it", "Such a value")
    effect = (
        f"Without {it}, {_moved(change, False)}" if change else f"The chart hardly rests on {it}"
    )
    return Advised(
        f"{_slips(slips, name)} {effect if tried else f'{one} can bend or widen the chart'}.",
        [Remedy("model", f"Correct {it}, or give", {"exclude_rows": [str(s.row) for s in slips]})],
    )


@finding("warning")
def visits_taken_as_independent(subject: str, cause: str, *, options: Options) -> Advised:
    why = {
        "censored": "random effects take no censored or rounded values",
        "family": "random effects cannot have this family's skew and tails",
        "failed": "no model with random effects could be fitted soundly",
    }
    others = [Remedy("door", "To have the effects all the same, give", options)]
    return Advised(
        f"No {subject} has a curve of its own, since {why[cause]}. The centiles hold, and their "
        "intervals allow for repeated visits, but a visit cannot be judged by earlier ones.",
        others if options else [],
    )


@finding("serious")
def centile_impossible(
    measurement: str, lower: bool, place: Place, *, remedies: list[Remedy]
) -> Advised:
    what = "3rd centile is zero or less" if lower else "97th centile is infinite"
    return Advised(
        f"The {what}{where(place)}, though no {measurement} is {'negative' if lower else 'so'}.",
        remedies,
        _THERE,
    )


@finding("serious")
def centiles_pinched(
    group: str, x: str, at: float, ratio: float, rows: int, *, remedies: list[Remedy]
) -> Advised:
    return Advised(
        f"The centiles pinch{f' for {group}' if group else ''} where {x} is {at:.3g}: the SD there "
        f"is {ratio:.0%} of its median over the nearest {rows} rows, so it rests on very few and "
        "may be far too small.",
        remedies,
        _THERE,
    )


@finding("serious")
def centiles_flare(group: str, x: str, at: float, ratio: float) -> Cautioned:
    return Cautioned(
        f"The centiles flare{f' for {group}' if group else ''} where {x} is {at:.3g}: from the 3rd "
        f"to the 97th is {ratio:.1f} times the range of all the data, so they rest on very few.",
        _THERE,
    )


@finding("warning")
def sd_curve_unidentified(coefficients: int, index: str, values: int, *, sd: str) -> Advised:
    return Advised(
        f"The data cannot identify the SD curve: it has {coefficients} coefficients, and {index} "
        f"has {counted(values, 'distinct value')}. Its errors, its course between those values and "
        "the AIC mean little.",
        [Remedy("model", "Use", {"sd": sd})],
    )


@finding("note")
def coefficients_unidentified(terms: Sequence[str]) -> Cautioned:
    subject = f"Coefficients {listing(terms, 3)} are" if terms[1:] else f"Coefficient {terms[0]} is"
    return Cautioned(
        f"{subject} not identified: there are hardly any data where that part of the curve acts.",
        "Read the curve, not its coefficients.",
    )


@finding("serious")
def sd_degenerate(*, remedies: list[Remedy]) -> Advised:
    return Advised(
        "The fit is degenerate: the SD falls almost to zero at an observed point, which inflates "
        "the likelihood.",
        remedies,
        "Do not use this chart.",
    )


@finding("serious")
def skew_degenerate(*, remedies: list[Remedy]) -> Advised:
    return Advised(
        "The fit is degenerate: half of the family's distribution is cut off, and there M and S "
        "cannot be told apart.",
        remedies,
        "Do not publish L, M and S.",
    )


@finding("warning")
def effects_singular(*, formula: str) -> Advised:
    return Advised(
        "The random effects' covariance is singular, so the fit is on the boundary: a variance is "
        "zero or a correlation is ±1.",
        [Remedy("model", "Fewer effects may do as well:", {"formula": formula})],
        "That does not spoil the centiles.",
    )


def other_methods(reweighted: bool) -> list[Remedy]:
    """For a fit that did not converge."""
    return [Remedy("fit", "Try", {"method": "ml"})] if reweighted else []


@finding("note")
def likelihood_rough(error: float) -> str:
    return (
        f"The log-likelihood is uncertain by about {error:.1g}, since its integral over the random "
        "effects is hard to compute here."
    )


@finding("note")
def family_cut_off(share: float) -> Cautioned:
    return Cautioned(
        f"The skew is so strong that up to {share:.1%} of the family's distribution is cut off.",
        "The usual LMS formula ignores that, so publish the centile table.",
    )


@finding("note")
def lms_formula_misleads(z: float, formula: float | None, own: float) -> Cautioned:
    """``formula`` is None where it gives no value."""
    gives = "no value" if formula is None else f"{formula:.4g}"
    return Cautioned(
        f"L, M and S do not give this chart by the usual formula. At worst, for {z:+g} SD, it "
        f"gives {gives} where the chart has {own:.4g}.",
        "Publish the centile table. The whole LMS table serves only those who use read_chart.",
    )


@finding("note")
def tails_taken_as_t() -> Cautioned:
    return Cautioned(
        "The chart's column T is taken as the degrees of freedom of a Box-Cox t.",
        "For a Box-Cox power exponential, give family='bcpe'.",
    )


@finding("warning")
def age_taken_as(column: str, axis: str, low: float, high: float) -> Cautioned:
    return Cautioned(
        f"{column} is taken as the chart's {axis}, which runs from {low:g} to {high:g}.",
        f"Check that their units agree, and then give age={column!r} (--age).",
    )


@finding("note")
def column_named_like_mean(column: str) -> Advised:
    return Advised(
        f"In sd, {column} is the fitted mean.", [Remedy("edit", "To use the column, rename it")]
    )


@finding("note")
def rows_incomplete(rows: pd.Index) -> str:
    return f"There is no result for {rows_named(rows)}: a value is missing."


@finding("warning")
def rows_unscored(rows: pd.Index, cause: str) -> str:
    return f"There is no result for {rows_named(rows)}. {cause}"


@finding("warning")
def site_unknown(column: str, labels: Sequence[object], rows: int) -> Cautioned:
    return Cautioned(
        f"{column} {listing(labels)} was not in the fitted data ({counted(rows, 'row')}). Its "
        "centiles are a typical one's, widened by how much they differ.",
        "To place it, give ten or more of its healthy controls as given= (--given).",
    )


@finding("note")
def no_other_visits(column: str, ids: Sequence[object]) -> str:
    return f"given has no visit of {column} {listing(ids)}, whose centiles are a new subject's."


@finding("warning")
def beyond_range(
    variable: str, low: float, high: float, rows: int, curve: str | None, straight: bool
) -> str:
    """``curve`` is a term of the mean, or None for the SD."""
    return (
        f"{variable} is outside the fitted range, {low:g} to {high:g}, in {counted(rows, 'row')}. "
        f"There {curve or 'the SD'} "
        f"{'goes on in a straight line' if straight else 'is held at its end value'}."
    )


@finding("warning")
def beyond_sd_range(low: float, high: float, rows: int) -> str:
    return (
        f"The mean is outside the fitted range of the SD curve, {low:.4g} to {high:.4g}, in "
        f"{counted(rows, 'row')}. There the SD is held at its end value."
    )
