"""What both engines say and show of variance clusters."""

from dataclasses import dataclass

import pandas as pd

from heterofit.errors import counted, listing, spoken
from heterofit.formula.expressions import called
from heterofit.reporting.report import Plots, Report, Tables
from heterofit.variance import iso5725
from heterofit.variance.diagnostics import is_replicated, limitations
from heterofit.variance.inference import (
    VarianceInference,
    labels,
    mean_sd_by_group,
    members,
    unit_sd,
)
from heterofit.variance.iso5725 import UNTESTED

_NAMED = 40


@dataclass(frozen=True)
class VarianceReport(Report):
    inference: VarianceInference

    def doubts(self) -> list[str]:
        return self.inference.misfits + limitations(self.inference.data) + super().doubts()

    def highlights(self) -> Tables:
        return precision_highlights(self.inference)

    def tables(self) -> Tables:
        inference = self.inference
        units = pd.concat([labels(inference), unit_sd(inference)], axis=1)
        found = super().tables() | {"units": units, "unit_effects": inference.unit_effects()}
        if inference.data.has_covariates:
            return found
        return found | {
            "precision": iso5725.precision(inference.materials),
            "mandel_by_material": iso5725.mandel(inference.materials),
            "cochran": iso5725.cochran(inference.materials).table,
            "grubbs": iso5725.grubbs(inference.materials).table,
            "zscores": iso5725.zscores(inference.materials),
        }

    def plots(self) -> Plots:
        from heterofit.variance import plots
        from heterofit.variance.plots import residual_densities, unit_sds

        inference = self.inference

        def mandel() -> pd.DataFrame:
            if inference.data.has_covariates:
                return pd.concat({"": iso5725.pooled_mandel(inference.data, inference.parameters)})
            return iso5725.mandel(inference.materials)

        drawn: Plots = {
            "unit_sd": lambda: unit_sds({self.how(): inference}),
            "values": lambda: plots.values(inference.materials, labels(inference)),
            "mandel": lambda: plots.mandel(mandel(), inference.materials.units),
        }
        if inference.data.material and not inference.data.has_covariates:
            drawn["precision"] = lambda: plots.sd_by_level(inference.materials)
        return drawn | {"residuals": lambda: residual_densities(inference)}


def cautions(inference: VarianceInference) -> list[str]:
    """What a reader must know before the groups."""
    said = ["Read the warnings first: they put this finding in doubt."] if inference.misfits else []
    if not is_replicated(inference.data):
        said.append(
            f"Without replicates, repeatability {UNTESTED}. What follows is about the scatter of "
            f"each unit's results from one {inference.data.material} to another."
        )
    return said


def groups(inference: VarianceInference) -> list[str]:
    data, sd = inference.data, mean_sd_by_group(inference)
    units = f"The {len(data.units):,} units ({data.units.name})"
    if len(sd) == 1:
        return [
            f"{units} form one group, so none can be named as more or less consistent.",
            f"Their SD is {sd_text(inference, sd[0])}.",
        ]
    first, *middle, last = members(inference, _NAMED)
    return [
        f"{units} fall into {counted(len(sd), 'group')} by consistency.",
        f"The most consistent ({first}) has an SD of {sd_text(inference, sd[0])}.",
        *(f"Group {k + 2} ({names}) has {sd[k + 1]:.3g}." for k, names in enumerate(middle[:8])),
        f"The least consistent ({last}) has {sd[-1]:.3g}, {sd[-1] / sd[0]:.1f} times as much.",
    ]


def sd_text(inference: VarianceInference, sd: float) -> str:
    data = inference.data
    text = f"{sd:.3g} on the scale of {data.response.text}"
    if called(data.response.node) == "log" and sd < 0.3:
        text += f" (a CV of about {100 * sd:.2g}%)"
    if data.scale.terms:
        text += f", as a geometric mean over {listing(data.scale.columns)}"
    return text


def standard_checks(inference: VarianceInference) -> list[str]:
    """Material by material, unless covariates leave only the residuals to compare."""
    if inference.data.has_covariates:
        pooled = inference.data, inference.parameters
        return [
            iso5725.pooled_cochran(*pooled).sentence,
            _mandel(iso5725.pooled_mandel(*pooled)),
        ]
    table, materials = iso5725.mandel(inference.materials), inference.materials
    return [
        iso5725.cochran(materials).sentence,
        iso5725.grubbs(materials).sentence,
        _mandel(table if materials.column else table.droplevel(0)),
    ]


def _mandel(table: pd.DataFrame) -> str:
    """Among many cells some pass the 5% limit by chance, so only the 1% limit is then told."""
    by_material, kinds = table.index.nlevels > 1, table.index.names[::-1]
    level, beyond = (1, ["outlier"]) if by_material else (5, ["outlier", "straggler"])

    def names(rows: pd.Series) -> list[str]:
        cells = table.index[rows].to_frame().iloc[:, ::-1].itertuples(index=False)
        return [" in ".join(map(spoken, kinds, cell)) for cell in cells]

    sentences = []
    for name, what, needs in (
        ("h", "offset", "three units whose means are not fixed terms"),
        ("k", "spread", "replicates in two units"),
    ):
        flags = table[f"{name}_flag"]
        if (flags == UNTESTED).all():
            sentences.append(f"Mandel's {name} ({what}) {UNTESTED}: it needs {needs}.")
            continue
        flagged = listing(names(flags.isin(beyond)), 12) or "no unit"
        untested = listing(names(flags == UNTESTED), 4)
        aside = f"; {untested} {UNTESTED}" if untested else ""
        sentences.append(
            f"Mandel's {name} ({what}) flags {flagged} beyond its {level}% limit{aside}."
        )
    return " ".join(sentences)


def meaning(inference: VarianceInference) -> str:
    """Of the terms, where it is not the usual one."""
    data = inference.data
    scale = " A scale term is the log of a ratio of SDs." if data.scale.terms else ""
    means = f" {data.effect_terms[-1]} is that of the cells' means, their errors included."
    return scale + means * data.replicates_only


def precision_highlights(inference: VarianceInference) -> Tables:
    if inference.data.has_covariates:
        return {}
    title = f"Precision of {inference.materials.measurement}, as in ISO 5725-2 and ASTM E691"
    return {title: iso5725.precision(inference.materials).filter(regex="^(?!robust)")}
