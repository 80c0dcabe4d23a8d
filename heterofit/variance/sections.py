"""What a model of variance clusters adds to a report: its answer, its groups and its methods."""

from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from heterofit.errors import counted, listing, plural, spelt_out, spoken
from heterofit.reporting.sections import (
    Display,
    Headline,
    Picture,
    Section,
    Table,
    by_error,
    cell_text,
    decimals_for,
)
from heterofit.reporting.text import Point
from heterofit.variance.inference import (
    VarianceInference,
    labels,
    mean_sd_by_group,
    members,
    own_sd,
    percent_factor,
    unit_sd,
)
from heterofit.variance.interactions import ALARM
from heterofit.variance.rounds import UNJUDGED
from heterofit.variance.standards import bars

_NAMED = 5
ON_FIRST_SCREEN = 12


def headline(inference: VarianceInference, display: Display, evidence: str) -> Headline:
    def draw() -> Any:
        from heterofit.variance.plots import grouped_sds

        return grouped_sds(inference, ON_FIRST_SCREEN)

    data = inference.data
    caption = f"Further left is more consistent. {plural(data.noun, 2).capitalize()} of one group"
    return Headline(
        f"How consistently do the {plural(data.noun, 2)} measure {data.measurement}?",
        [f"{answer(inference, display)}{evidence}."],
        draw,
        f"{caption} have one colour.",
        _groups(inference, display, most=8),
    )


def answer(inference: VarianceInference, display: Display, opening: bool = True) -> str:
    """Who stands out, without the full stop."""
    data, partition = inference.data, inference.partition
    name, sds = _spreads(inference, display)
    if len(sds) == 1:
        none = f"{'No' if opening else 'no'} {data.noun} can be named"
        return f"{none} as more or less consistent than the rest ({name} {sds[0]})"
    last, sizes = len(sds) - 1, np.bincount(partition)

    def who(group: int, first: bool = False) -> str:
        ids = data.units.ids[partition == group]
        kind = ids.name[:1].upper() + ids.name[1:] if first and opening else ids.name
        names = spelt_out([spoken(kind, ids[0]), *ids[1:]])
        if len(ids) > _NAMED:
            the = "The" if first and opening else "the"
            names = f"{the} {counted(len(ids), data.noun)} of group {group + 1}"
        return f"{names} {'are' if len(ids) > 1 else 'is'}" if first else names

    # The worst are named first, unless they are the majority.
    few, rest = (last, 0) if 2 * sizes[last] <= len(partition) else (0, last)
    if last > 1:
        ends = ("least", "most") if few else ("most", "least")
        return (
            f"{who(few, True)} the {ends[0]} consistent ({name} {sds[few]}), and {who(rest)} the "
            f"{ends[1]} ({sds[rest]})"
        )
    others = f"the other {sizes[rest]:,}" if sizes[rest] > 1 else who(rest)
    how = f"{'less' if few else 'more'} consistent than {others}"
    return f"{who(few, True)} {how} ({name} {sds[few]} against {sds[rest]})"


def _spreads(inference: VarianceInference, display: Display) -> tuple[str, list[str]]:
    """What the groups' SDs are called, and each with its unit."""
    data, sds = inference.data, mean_sd_by_group(inference)
    name, factor, unit = "SD", 1.0, display.unit(data.response.text)
    if percent := percent_factor(inference):
        name, factor, unit = "CV", percent, "%"
    elif data.response.text != data.measurement:
        name = f"SD of {data.response.text}"
    return name, [cell_text(sd, decimals_for(sd).item()) + unit for sd in factor * sds]


def _groups(inference: VarianceInference, display: Display, most: int | None = None) -> Table:
    data, sds, relative = inference.data, mean_sd_by_group(inference), percent_factor(inference)
    name = "CV (%)" if relative else f"SD{display.unit(data.response.text, ' ({})')}"
    sds, index = (relative or 1) * sds, [f"Group {k + 1}" for k in range(len(sds))]
    frame = pd.DataFrame({name: sds, plural(data.noun, 2): members(inference, most)}, index)
    note = f"The SD is that of {data.response.text}"
    if relative:
        over = " over its level" if data.scale.level else ""
        note = f"The CV is taken as the SD of {data.response.text}{over}"
    if data.scale.terms:
        note += f", as a geometric mean over {listing(data.scale.columns)}"
    return Table("Groups", frame, f"{note}.", decimals_for(sds)[:, None], sheet="Groups")


def consistency(inference: VarianceInference, display: Display, support: list[str]) -> Section:
    data, own = inference.data, unit_sd(inference)
    each = Table(
        f"Each {data.noun}'s group, and its SD of {data.response.text} with a 95% interval",
        pd.concat([labels(inference), own], axis=1).assign(own_sd=own_sd(inference)),
        decimals=by_error(own),
        sheet="Members",
        on_page=False,
    )
    many = len(data.units) > ON_FIRST_SCREEN
    figures = [Picture("unit_sd", "A smaller SD means more consistent results.")] if many else []
    return Section("Consistency", support, [_groups(inference, display), each], figures)


def pooled_checks(inference: VarianceInference, checks: list[str]) -> Section:
    """Where covariates leave only the residuals to compare."""
    noun = inference.data.noun
    figures = [Picture("values", f"Every value, coloured by its {noun}'s group."), bars(noun)]
    return Section("The standards' checks", list(map(Point, checks)), figures=figures)


def standings(inference: VarianceInference) -> pd.DataFrame:
    """By unit: its own spread, its group's, and where that stands beside the middle unit's."""
    data, partition, percent = inference.data, inference.partition, percent_factor(inference)
    name, usual = "CV%" if percent else "SD", np.sort(partition)[(len(partition) - 1) // 2]
    own, shared = own_sd(inference), mean_sd_by_group(inference)[partition]
    words = np.select(
        [np.isnan(own), partition > usual, partition < usual],
        [UNJUDGED, "worse", "better"],
        "usual",
    )
    words = words.astype(object)
    # One that scatters far more than its group has done so in too few values to be sure.
    df = data.units.sizes - np.bincount(data.levels[-1].common(data.units.codes))
    far = (own > 1.5 * shared) & (special.chdtrc(df, df * (own / shared) ** 2) < ALARM / len(own))
    far |= np.arange(len(own)) == inference.suspect
    words[far & (words != "worse")] = "suspect"
    shared = np.where(np.isnan(own), np.nan, shared)
    columns = {f"own {name}": (percent or 1) * own, "group's": (percent or 1) * shared}
    return pd.DataFrame(columns | {"scatter": words}, data.units.ids)


def model_methods(inference: VarianceInference, citation: str, formula: str) -> list[str]:
    data, nouns = inference.data, plural(inference.data.noun, 2)
    said = [
        f"We analysed {data.n_obs:,} values of {data.measurement} from {len(data.units):,} {nouns} "
        f"with the linear mixed model {formula}, with {data.errors} errors. Following {citation}, "
        f"each {data.noun} had an error variance, and {nouns} with equal variances formed a group."
    ]
    if data.scale.terms:
        columns = spelt_out(data.scale.columns)
        said.append(f"The error SD also depended on {columns}, by factors that all {nouns} shared.")
    if data.scale.level:
        said.append(f"The error SD was in proportion to each {data.noun}'s own level.")
    if data.replicates_only:
        said.append("The variances were estimated from the replicates alone.")
    if data.errors == "t":
        said.append("The degrees of freedom of the t were estimated, between 3 and 100.")
    if censored := np.count_nonzero(data.side):
        said.append(f"We treated {counted(int(censored), 'value')} beyond a limit as censored.")
    return said
