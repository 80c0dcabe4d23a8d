"""The tables and figures of Preedalikit et al. (2023). ``application`` has its real data."""

from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from comparisons.exhibits import (
    Exhibit,
    Paper,
    Runs,
    Shown,
    Simulated,
    Verdict,
    beside,
    by_share,
    marks,
    tally,
)
from comparisons.ordinal import application
from comparisons.studies.measures import TITLES
from comparisons.studies.methods import published
from comparisons.studies.report import crossed
from heterofit.reporting.sections import Table

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_OURS, _READING = "the best of 10 starts", "from the truth, stopped early (inferred)"
_IN_TEXT = {(1, 3): 0.65, (1, 5): 0.69, (2, 3): 0.46, (2, 5): 0.49}
"""The mean ARI with three clusters, by scenario and q."""
_INFERENCE = (
    "Ours is the best of 10 random starts, each taken to its maximum, as the paper describes. "
    "The column Early is EM started at the truth and stopped at a relative change of 1e-5. That "
    "it explains the published figures is our inference, and not the authors' stated method: "
    "their code has no simulation, and 1e-5 was the best of four tolerances tried. It is no "
    "estimator to use, since it needs the truth."
)


def _symbols(terms: pd.Series) -> pd.Series:
    return terms.str.replace(r"cluster\[(\d)\]:x", r"δ\1", regex=True).str.replace(
        r"cluster\[(\d)\]", r"α\1", regex=True
    )


def _biases(found: Simulated) -> Shown:
    keys = ["scenario", "n", "R", "m", "q", "model", "term"]
    rows = found.rows.query("measure == 'abs_bias'").assign(model=lambda t: t["method"].str[:6])
    early = rows["method"].str.endswith("early")
    printed = published("ordinal/published.csv").rename(columns={"method": "model"})
    printed = printed[[*keys, "published", "error", "sound"]]
    ours, reading = (
        printed.merge(rows[part].drop(columns=["published", "error"]), on=keys)
        for part in (~early, early)
    )
    parts = []
    for own in (ours, reading):  # a few fits that run off give an error that agrees with anything
        own["vague"] = own["sound"] & ~own["differs"] & (own["value"] > 2 * own["published"] + 0.01)
        cells = pd.Series(beside(own["value"], own["published"], 2, own["differs"]))
        cells += np.select([own["vague"], ~own["sound"]], ["?", "†"], "")
        parts.append(own.assign(cell=cells, column="Bias" if own is ours else "Early"))
    parts.insert(1, ours.assign(cell=beside(ours["mcse"], ours["error"], 2), column="SE"))
    labels = pd.concat(parts).sort_values(["model", "n", "m", "R", "q"], kind="stable")
    labels = labels.assign(
        term=_symbols(labels["term"]),
        q="q = " + labels["q"].astype(str),
        model=labels["model"].str[-1],
    )
    down = [name for name in ("model", "n", "m", "R") if labels[name].nunique() > 1]
    note = (
        f"{marks(ours)} A ? marks one that is over twice the published but too noisy to tell. SE "
        "is the Monte Carlo error, which is what the printed SE behaves as."
    )
    doubted = (~ours["sound"]).sum()
    if doubted:
        note += " A † marks one that looks measured against the wrong truth, and is not compared."
    frame = crossed(labels, labels["cell"], [*down, "term"], ["q", "column"])
    agrees, early_agrees = (
        (~own["differs"] & ~own["vague"])[own["sound"]] for own in (ours, reading)
    )
    ratio, early_ratio = (
        (own["value"] / own["published"])[own["sound"]].median() for own in (ours, reading)
    )
    reason = (
        f"{tally(agrees, 'figure')} agree; ours are {ratio:.2f} times the published in the median. "
        f"EM from the truth, stopped early, matches {early_agrees.sum()} ({early_ratio:.2f} times)"
    )
    explained = early_agrees.mean() >= 0.7 > agrees.mean() or early_agrees.mean() >= 0.95
    cause = ", so we infer that as the cause." if explained else ", so we know of no cause."
    verdict = found.judged(agrees)
    reason += "." if found.short or verdict is Verdict.REPRODUCED else cause
    if doubted:
        reason += f" Another {doubted} look measured against the wrong truth."
    notes = [_INFERENCE, *found.tables.troubles]
    return Shown(verdict, reason, [Table("", frame, note)], notes=notes)


def _boxes(found: Simulated) -> Shown:
    from comparisons.studies import plots

    estimates = found.tables.estimates
    early = estimates["method"].str.endswith("early")
    shown = estimates.assign(
        term=_symbols(estimates["term"]), method=np.where(early, _READING, _OURS)
    )
    near = (estimates["estimate"] - estimates["truth"]).abs() < 0.5
    sizes = found.tables.conditions["n"][estimates["condition"]].to_numpy()
    small, large = near[~early].groupby(sizes[~early]).mean()
    reason = (
        f"Of our estimates, {small:.0%} are within 0.5 of the truth at n = 100, and {large:.0%} at "
        "n = 1,000."
    )
    if estimates["method"].iloc[0].startswith("model3") and large < 0.5:
        reason = f"Without the covariate the fit misses, as the paper says. {reason}"
    draw = partial(plots.boxes, shown, found.tables.conditions)
    return Shown(Verdict.REDRAWN, reason, draw=draw, notes=found.tables.troubles)


def _similarities(found: Simulated) -> Shown:
    rows = found.rows[found.rows["measure"].isin(["ari", "one_minus_nvi", "one_minus_nid"])]
    rows = rows.sort_values(["scenario", "R", "q"], kind="stable")
    labels = (
        "S"
        + rows["scenario"].astype(str)
        + ".R"
        + rows["R"].astype(str)
        + ".q"
        + rows["q"].astype(str)
    )

    def draw() -> "Figure":
        from comparisons.studies import plots

        shown = rows.assign(
            condition=pd.factorize(labels)[0],
            method=np.where(rows["method"] == "model4", _OURS, _READING),
            term=rows["measure"].map(TITLES),
            estimate=rows["value"],
            truth=np.nan,
        )
        title = "Mean agreement with the true clusters: its scatter over the six pairs of n and m"
        return plots.boxes(shown, pd.DataFrame({"": labels.unique()}), title)

    three = rows.query("measure == 'ari' and R == 3")
    means = three.pivot_table("value", ["scenario", "q"], "method").loc[list(_IN_TEXT)]
    columns = {
        "ARI": beside(means["model4"], list(_IN_TEXT.values()), 2),
        "Early": means["model4_early"],
    }
    note = "With three clusters, beside [the figures in the paper's text], averaged over n and m."
    table = Table("", pd.DataFrame(columns, means.index), note, 2)
    best = three.groupby(["scenario", "q"])["value"].max().loc[list(_IN_TEXT)]
    agrees = (means["model4"] - list(_IN_TEXT.values())).abs() < 0.05
    reason = (
        f"The text has mean ARIs of {min(_IN_TEXT.values())} to {max(_IN_TEXT.values())}; ours are "
        f"{means['model4'].min():.2f} to {means['model4'].max():.2f}."
    )
    if (best < list(_IN_TEXT.values())).all():
        reason += (
            " Even the easiest case, started at the truth, stays below each. We know of no cause."
        )
    return Shown(by_share(agrees), reason, [table], draw, found.tables.troubles)


def _runs(*models: int, **where: Any) -> Runs:
    methods = [f"model{model}{how}" for model in models for how in ("", "_early")]
    return Runs({"covariate": "normal", **where}, methods)


def _bias_table(number: int, scenario: int, model: int, n: int) -> Exhibit:
    title = f"Absolute bias: scenario {scenario}, model ({model}), n = {n:,}"
    return Exhibit(f"Table {number}", title, _biases, _runs(model, scenario=scenario, n=n))


def _box_plot(number: int, scenario: int, model: int, clusters: int) -> Exhibit:
    title = f"Estimates: scenario {scenario}, model ({model}), R = {clusters}"
    return Exhibit(f"Figure {number}", title, _boxes, _runs(model, scenario=scenario, R=clusters))


PAPER = Paper(
    "Preedalikit et al. (2023)",
    [
        Exhibit(
            "Table 1",
            "Absolute bias: a part of Tables 4 to 7",
            _biases,
            _runs(3, 4, scenario=1, R=5, m=10),
        ),
        Exhibit("Table 2", "32 models of the arthritis trial", application.models),
        Exhibit("Table 3", "The estimates of two of them", application.estimates),
        *(_bias_table(4 + k, 1 + k // 4, 4 - k // 2 % 2, 1000 if k % 2 else 100) for k in range(8)),
        Exhibit("Table 12", "How covariates change the clusters", application.agreements),
        Exhibit("Table 13", "Each patient's cluster", application.members),
        Exhibit("Table 14", "The clusters' mean ages", application.ages),
        Exhibit("Table 15", "The same beside medoids", application.medoid_ages),
        Exhibit("Table 16", "The models with outlying ages", application.with_outliers),
        _box_plot(1, 2, 4, 3),
        _box_plot(2, 2, 3, 3),
        Exhibit("Figure 3", "Agreement with the true clusters", _similarities, _runs(4)),
        _box_plot(4, 1, 4, 3),
        _box_plot(5, 1, 4, 5),
        _box_plot(6, 1, 3, 3),
        _box_plot(7, 1, 3, 5),
        _box_plot(8, 2, 4, 5),
        _box_plot(9, 2, 3, 5),
    ],
    replicates=100,
    quick=10,
    application=application.Arthritis,
    remarks=[
        "The paper simulates a normal and a binary covariate, but prints one set of tables. They "
        "are taken to be the normal one's. Figure 6 repeats the caption of Figure 5; the text "
        "cites it for model (3), so it is drawn for that.",
        "The paper speaks of 2,000 replicates. Its printed SE is far too small to be an "
        "estimator's, and behaves as the Monte Carlo error of about 100. It is taken as that "
        "error.",
        _INFERENCE,
        "At n = 100 the highest maximum is often far from the truth, and under model (3) an outer "
        "cluster's α may run off. At n = 1,000 the early stop mostly gives smaller errors than "
        "the published, so it does not explain those. One of them, δ1's 0.03 (scenario 1, R = 5, "
        "m = 10), is below the 0.044 to 0.049 that the information allows.",
    ],
)
