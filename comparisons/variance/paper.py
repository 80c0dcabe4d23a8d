"""The tables and figures of Wang and Zhang (2024). ``application`` has its real data."""

from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from comparisons.exhibits import (
    BESIDE,
    Exhibit,
    Paper,
    Runs,
    Shown,
    Simulated,
    Verdict,
    beside,
    marks,
)
from comparisons.studies.report import crossed
from comparisons.studies.workers import method_seed
from comparisons.variance import application, studies
from heterofit.reporting.agreement import agreement
from heterofit.reporting.sections import Table
from heterofit.runtime.parallel import generator

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_METHODS = {
    "admm": "CVM",
    "kmeans_gap1": "k-means Gap1",
    "kmeans_gap2": "k-means Gap2",
    "kmeans_gap1_log": "k-means Gap1 (log)",
    "kmeans_gap2_log": "k-means Gap2 (log)",
    "mixture": "FMM",
}
_MEASURES = {"ari": "ARI", "groups": "Groups", "one_group": "Share with one"}
_ONE_DATA_SET = [[-0.3367, -0.0781, 0], [0, 0, 6.0776], [39, 39, 39]]
"""Table 5."""


def _means(found: Simulated, measures: list[str], down: list[str]) -> Shown:
    """Each mean has its SD over the replicates after it, as in the paper."""
    rows = found.rows[found.rows["measure"].isin(measures)]
    rows = rows.iloc[np.lexsort([rows["measure"].map(measures.index), rows["n"]])]
    spread = (rows["mcse"] * np.sqrt(rows["used"])).where(rows["sd"].notna())
    ours, theirs = (
        values.map("{:.2f}".format) + sd.map(" ({:.2f})".format).where(sd.notna(), "")
        for values, sd in ((rows["value"], spread), (rows["published"], rows["sd"]))
    )
    cells = ours + " [" + theirs + "]" + np.where(rows["differs"], "*", "")
    labels = rows.assign(
        method=rows["method"].map(_METHODS), measure=rows["measure"].map(_MEASURES)
    )
    frame = crossed(labels, cells, down, ["m"])
    note = f"{marks(rows)} SDs over the replicates are in round brackets. Each lab has m values."
    shown, apart = found.compared(rows, Table("", frame, note)), labels[rows["differs"]]
    if not 0 < len(apart) <= 4:
        return shown
    places = (f"{row.method} at n = {row.n}, m = {row.m}" for row in apart.itertuples())
    return shown._replace(reason=f"{shown.reason} The others: {'; '.join(places)}.")


def _rmse(found: Simulated) -> Shown:
    rows = found.rows.query("measure == 'rmse'")

    def draw() -> "Figure":
        from heterofit.reporting import plotting

        figure, grid = plotting.panels(
            "RMSE of the labs' SDs, ± 2 Monte Carlo errors", 3, height=3, sharey=True
        )
        for axes, (n, own) in zip(grid, rows.groupby("n"), strict=True):
            axes.errorbar(
                own["m"], own["value"], 2 * own["mcse"], fmt="o-", color=plotting.colour(0)
            )
            axes.set(
                title=f"{n} labs", xlabel="Values in each lab", ylim=(0, 1.15 * rows["value"].max())
            )
            axes.tick_params(axis="x", labelsize=8)
        return figure

    first, last = (
        rows["value"][rows["m"] == m].mean() for m in (studies.SIZES[0], studies.SIZES[-1])
    )
    reason = (
        f"The paper says that it falls as labs have more values. Ours goes from {first:.3f} to "
        f"{last:.3f}."
    )
    note = "The paper shows the scatter over 50 fixed groupings. Here each replicate draws its own."
    return Shown(Verdict.REDRAWN, reason, draw=draw, notes=[note, *found.tables.troubles])


def _starts(found: Simulated) -> Shown:
    """The paper's table is of the one data set whose selection changed, so ours is of the worst."""
    runs = found.tables.runs.join(found.tables.values).dropna(subset="starts_agreeing")
    worst = runs.loc[runs["starts_agreeing"].idxmin()]
    condition, seed = found.tables.settings["conditions"][worst["condition"]], int(worst["seed"])
    model, truth = studies.generate(condition, generator(seed))
    chosen = studies.selections(model, method_seed(seed))
    values: Any = [
        (-c.fit.loglik, agreement(c.groups, truth.labels).ari, c.modified_bic) for c in chosen
    ]
    gaps = np.subtract(values[1:], values[0])
    ours = np.array([gaps.min(axis=0), gaps.max(axis=0), (gaps == 0).sum(axis=0)])
    cells = np.reshape(beside(ours, _ONE_DATA_SET, [[4], [4], [0]]), (3, 3))
    names = ["Least difference", "Greatest difference", "Starts with none"]
    note = f"{BESIDE} Both are of the data set where most starts disagree, so they need not match."
    table = Table("", pd.DataFrame(cells, names, ["-log L", "ARI", "BIC"]), note)
    agreed = found.rows.query("measure == 'all_starts_agree'")
    reason = (
        f"All 50 starts select the same groups in {int(runs['all_starts_agree'].sum())} of "
        f"{len(runs)} data sets; in the paper, 99 of 100."
    )
    return Shown(found.judged(~agreed["differs"]), reason, [table], notes=found.tables.troubles)


_USUAL = Runs({"design": "groups", "m": studies.SIZES}, list(_METHODS))
_WIDE = Runs({"design": "groups", "m": studies.WIDE_SIZES}, list(_METHODS))
_ALIKE = Runs({"design": "homogeneous"}, ["admm"])
_STARTS = Runs({"design": "groups", "m": "40-85"}, ["admm_starts"], 0.5)


def _of(measures: list[str], *down: str) -> Any:
    return partial(_means, measures=measures, down=list(down))


PAPER = Paper(
    "Wang and Zhang (2024)",
    [
        Exhibit("Table 1", "Agreement with the true groups", _of(["ari"], "n", "method"), _USUAL),
        Exhibit("Table 2", "The number of groups", _of(["groups"], "n", "method"), _USUAL),
        Exhibit(
            "Table 3", "Both, with unequal labs", _of(["ari", "groups"], "measure", "method"), _WIDE
        ),
        Exhibit(
            "Table 4",
            "Labs that are all alike",
            _of(["groups", "one_group"], "n", "measure"),
            _ALIKE,
        ),
        Exhibit("Table 5", "Other starting values", _starts, _STARTS),
        Exhibit("Table 6", "The labs' groups", application.groups),
        Exhibit("Table 7", "The same without the most consistent lab", application.groups_without),
        Exhibit("Table 8", "Their groups by k-means", application.by_kmeans),
        Exhibit("Table 9", "Their groups by a mixture of regressions", application.by_mixture),
        Exhibit("Figure 1", "Each lab's values", application.values),
        Exhibit("Figure 2", "Each lab's residuals under one variance", application.plain_residuals),
        Exhibit("Figure 3", "The error of the labs' SDs", _rmse, _USUAL._replace(methods=["admm"])),
        Exhibit("Figure 4", "Residuals by group", application.group_residuals),
        Exhibit("Figure 5", "Residuals by the groups of k-means", application.kmeans_residuals),
        Exhibit(
            "Figure 6", "Residuals of the mixture of regressions", application.mixture_residuals
        ),
    ],
    replicates=200,
    quick=20,
    application=application.Labs,
    remarks=[
        "CVM is the paper's method, and FMM a mixture of regressions. Gap1 is taken as R's "
        "globalSEmax and Gap2 as Tibs2001SEmax. That is the reverse of the paper's text, but is "
        "what its figures match.",
        "Where a baseline differs, R sides with us. On our data sets at n = 30 and m = 90-100, "
        "clusGap gave an ARI of 0.30 for Gap1 of the logs (error 0.02, 200 sets), and flexmix "
        "found 5.48 groups (error 0.10) on 40 sets where we found 5.38.",
    ],
)
