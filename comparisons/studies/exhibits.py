"""A study's results as text and as plots."""

from functools import partial

import numpy as np

from comparisons.studies import measures
from comparisons.studies.outcomes import SD_TERM
from comparisons.studies.view import StudyTables
from heterofit.errors import counted
from heterofit.reporting.report import Plots
from heterofit.reporting.text import document, number, paragraph, table_text

FAR = 3.0
"""A figure further than this many Monte Carlo errors from the published one is marked."""


def plots(view: StudyTables) -> Plots:
    from comparisons.studies import plots as draw

    shown, names, estimates = view.shown, view.names, view.pooled_estimates
    drawn: Plots = {
        name: partial(draw.measure, shown[shown["measure"] == name], names)
        for name in measures.MEASURES
        if name != "rank_p" and name in set(shown["measure"])
    }
    curve = estimates["term"].astype(str).str.fullmatch(SD_TERM.pattern).astype(bool)
    if "coverage" in drawn:
        listed = estimates[estimates["term"].isin(shown["term"])]
        drawn["zip"] = partial(draw.zips, listed, names)
    if "mean_rank" in drawn:
        drawn["ranks"] = partial(draw.ranks, estimates.dropna(subset="rank"), names)
    if curve.any():
        drawn["sd_curves"] = partial(draw.sd_curves, estimates[curve], names)
    return drawn


def text(view: StudyTables) -> str:
    shown, keys = view.shown, [*view.names, "method"]
    cells = [
        f"{number(v)} ({e:.1g})" if e == e else number(v)
        for v, e in zip(shown["value"], shown["mcse"], strict=True)
    ]
    legend = "Each figure has its Monte Carlo error in brackets."
    if "published" in shown:
        marks = np.where(shown["z"].abs() > FAR, "*", "")
        cells = [
            f"{c} [{p:g}]{m}" if p == p else c
            for c, p, m in zip(cells, shown["published"], marks, strict=True)
        ]
        legend += f" [The published figure] has a * if it is over {FAR:g} errors away."
    blocks = []
    keys = [name for name in keys if shown[name].nunique() > 1 or name == "method"]
    fixed = ", ".join(f"{k}={v}" for k in view.names if k not in keys for v in shown[k][:1])
    for by_term, part in shown.assign(cell=cells).groupby(shown["term"] != "", sort=True):
        part = part.assign(**{"runs": part["replicates"], "unconv.": part["unconverged"]})
        index = [*keys, *["term"] * by_term, "runs", "failed", "unconv."]
        wide = part.pivot_table("cell", index, "measure", "first", "", sort=False)
        blocks.append(wide.rename_axis(columns=None).reset_index().to_string(index=False))
    title = f"Study {view.settings['name']}, seed {view.settings['seed']}. {legend}"
    if len(failures := view.failures):
        listed = table_text(failures.assign(error=failures["error"].str[:80]), 10)
        blocks.append(f"{counted(len(failures), 'run')} failed or did not converge:\n{listed}")
    return document(paragraph([title]), fixed, *blocks)
