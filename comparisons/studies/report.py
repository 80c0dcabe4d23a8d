"""A study's results in words, tables and plots."""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from comparisons.studies.measures import MEASURES, TITLES
from comparisons.studies.outcomes import SD_TERM
from comparisons.studies.tables import StudyTables
from heterofit import wording
from heterofit.errors import ArgumentError, check_choice, counted, suggestion
from heterofit.findings import Finding, notes_of
from heterofit.reporting import typesetting
from heterofit.reporting.report import Plots
from heterofit.reporting.sections import Picture, Section, Table, cell_text, decimals_for
from heterofit.reporting.text import bullets, document, paragraph

if TYPE_CHECKING:
    from matplotlib.figure import Figure

FAR = 3.0
"""A figure further than this many Monte Carlo errors from the published one is marked."""
_CAPTIONS = {
    "nested_loop": "The first measure across all the conditions, which the grey steps spell out.",
    "box": "The scatter of each estimate over the replicates.",
    "zip": "Every interval, ranked by how near it comes to missing the truth.",
    "ranks": "The truth's rank among the posterior draws, which should be uniform.",
    "sd_curves": "The mean estimate of the SD curve.",
}


def doubts(tables: StudyTables) -> list[Finding]:
    """About the study itself."""
    found, known = [], [*tables.values, *MEASURES]
    if missed := tables.unestimated:
        found.append(wording.truth_unestimated(list(missed), list(missed.values())))
    # A measure may come from only one method in one condition, so a part of a study may lack it.
    ran = tables.runs.query("status != 'failed'")
    extent = len(tables.conditions), len(tables.settings["methods"])
    whole = (ran["condition"].nunique(), ran["method"].nunique()) == extent
    for name in (name for name in tables.settings["measures"] if name not in known):
        if (hint := suggestion(name, known)) or whole:
            found.append(wording.measure_unknown(name, hint=hint))
    if len(errors := tables.runs.query("status != 'failed' and error != ''")["error"]):
        found.append(wording.measure_failed(len(errors), errors.iloc[0]))
    return found


def figures(rows: pd.DataFrame) -> pd.Series:
    """Each value and its error, to the error's first digit.

    Those of one term and measure share their decimals, as far as a digit more allows.
    """
    own = pd.Series(decimals_for(rows["mcse"], 1), rows.index)
    usual = np.ceil(own.groupby([rows["term"], rows["measure"]]).transform("median"))
    places = usual.clip(own, own + 1)
    texts = [
        f"{cell_text(v, p)} ({cell_text(e, p) if e else 0})" if e == e else cell_text(v, p)
        for v, e, p in zip(rows["value"], rows["mcse"], places, strict=True)
    ]
    return pd.Series(texts, rows.index, object)


def table(tables: StudyTables, measures: str | Sequence[str] | None, columns: str) -> Table:
    tables.require_results()
    return _table(tables, tables.shown(measures), columns, TITLES)


def _table(
    tables: StudyTables, rows: pd.DataFrame, across: str, titles: Mapping[str, str]
) -> Table:
    check_choice("columns", across, ["measure", "method", "term", *tables.names])
    cells, notes = figures(rows), ["Monte Carlo errors are in brackets."]
    if "published" in rows and rows["published"].notna().any():
        marks = np.where(rows["z"].abs() > FAR, "*", "")
        cells += (rows["published"].map(" [{:g}]".format) + marks).where(
            rows["published"].notna(), ""
        )
        notes.append(f"[The published figure] has a * if it is over {FAR:g} errors away.")
    if rows["missing"].any():
        cells += rows["missing"].map(" ({} missing)".format).where(rows["missing"] > 0, "")
        notes.append(
            "A run that is missing what a measure needs is left out of it, but without an "
            "interval it has neither covered nor rejected."
        )
    labels = tables.public(rows[["condition", "method", "term", "measure"]]).astype(object)
    labels["measure"] = labels["measure"].map(lambda name: titles.get(name, name))
    if len(terms := set(labels["term"]) - {""}) == 1:  # then whole runs' measures share its rows
        labels["term"] = terms.pop()
    varied = [name for name in labels if labels[name].nunique() > 1]
    over = ["measure", across] if across != "measure" and "measure" in varied else [across]
    down = [name for name in varied if name not in over] or [
        "term" if across == "method" else "method"
    ]
    if across in tables.names:
        labels[across] = f"{across} = " + labels[across].astype(str)
    frame = crossed(labels, cells, down, over)
    fixed = {name: labels[name].iloc[0] for name in labels if name not in (*down, *over)}
    title = ", ".join(f"{name} = {value}" for name, value in fixed.items() if value != "")
    return Table(f"{title}." if title else "", frame, " ".join([_counts(tables), *notes]))


def crossed(labels: pd.DataFrame, cells: Any, down: list[str], over: list[str]) -> pd.DataFrame:
    """Cells of text laid out by their labels, in the order in which those first appear."""
    places = [pd.MultiIndex.from_frame(labels[names]) for names in (down, over)]
    index, heads = (place.unique() for place in places)
    heads = heads[np.argsort(pd.factorize(heads.get_level_values(0))[0], kind="stable")]
    grid = np.full((len(index), len(heads)), "", dtype=object)
    grid[index.get_indexer(places[0]), heads.get_indexer(places[1])] = np.asarray(cells)
    return pd.DataFrame(grid, index, heads if len(over) > 1 else heads.get_level_values(0))


def _counts(tables: StudyTables) -> str:
    """Also of a method that always failed, and so has no figure."""
    runs = tables.everything.drop_duplicates(["condition", "method"])
    least, most = runs["replicates"].min(), runs["replicates"].max()
    each = counted(most, "replicate") if least == most else f"{least:,} to {most:,} replicates"
    return " ".join([f"{each} each.", *(tables.troubles or ["Every run converged."])])


def _measure_tables(tables: StudyTables, titles: Mapping[str, str]) -> list[Table]:
    """One for the measures of whole runs, and one for those of terms."""
    shown = tables.shown().query("measure != 'none'")
    return [
        _table(tables, rows, "measure", titles) for _, rows in shown.groupby(shown["term"] != "")
    ]


def _indexed(tables: StudyTables, rows: pd.DataFrame) -> pd.DataFrame:
    varied = [name for name in tables.names if tables.conditions[name].nunique() > 1]
    spelt = tables.public(rows).drop(columns=list(set(tables.names) - set(varied)))
    return spelt.set_index([*varied, "method"])


def _troubles(tables: StudyTables) -> Table:
    """The runs that failed or did not converge, by their cause."""
    rows = tables.failures
    rows = rows.assign(error=rows["error"].astype(str).str[:80].replace("", "did not converge"))
    grouped = rows.groupby(["condition", "method", "error"], sort=False)["seed"]
    tally = grouped.agg(runs="size", seed="first").reset_index()
    tally = tally[["condition", "method", "runs", "seed", "error"]]
    title = f"{counted(len(rows), 'run')} failed or did not converge. A seed replays the first:"
    return Table(title, _indexed(tables, tally))


def _findings(tables: StudyTables) -> Table:
    title = "Findings, the commonest first:"
    commonest = tables.findings.sort_values("share", ascending=False, kind="stable")
    return Table(title, _indexed(tables, commonest.drop(columns="mcse")), decimals=3)


def _title(tables: StudyTables) -> str:
    return f"Study {tables.settings['name']}, seed {tables.settings['seed']}"


def text(tables: StudyTables, most: int = 8) -> str:
    if not tables.records:
        return f"{_title(tables)}. Nothing has been run yet."
    blocks = [paragraph([f"{_title(tables)}."]), bullets("Warnings", notes_of(doubts(tables)))]
    blocks += map(typesetting.plain, _measure_tables(tables, {}))
    for name, whole in (("findings", _findings(tables)), ("failures", _troubles(tables))):
        if rows := len(whole.frame):
            rest = f"... and {rows - most:,} more in the results' {name}." if rows > most else ""
            blocks.append(typesetting.plain(Table(whole.title, whole.frame[:most], rest, 3)))
    return document(*blocks)


def plots(tables: StudyTables) -> Plots:
    """Those of the study's own choice of measures."""
    from comparisons.studies import plots as draw

    shown, conditions, estimates = tables.shown(), tables.conditions, tables.pooled_estimates
    measured = shown["measure"][shown["value"].notna() & (shown["measure"] != "rank_p")].unique()
    names = [name for name in dict.fromkeys([*MEASURES, *measured]) if name in measured]
    drawn: Plots = {
        n: partial(draw.measure, shown[shown["measure"] == n], conditions) for n in names
    }
    listed = estimates[estimates["term"].isin(shown["term"])]
    curve = estimates["term"].str.fullmatch(SD_TERM.pattern).astype(bool)
    if names:
        first = shown[shown["measure"] == names[0]]
        drawn["nested_loop"] = partial(draw.nested_loop, first, conditions)
    if len(listed):
        drawn["box"] = partial(draw.boxes, listed, conditions)
    if listed["lower"].notna().any():
        drawn["zip"] = partial(draw.zips, listed, conditions)
    if estimates["rank"].notna().any():
        drawn["ranks"] = partial(draw.ranks, estimates.dropna(subset="rank"), conditions)
    if curve.any():
        drawn["sd_curves"] = partial(draw.sd_curves, estimates[curve], conditions)
    return drawn


def plot(tables: StudyTables, kind: str | None, measure: str | None) -> "Figure":
    from comparisons.studies import plots as draw

    if measure is not None and kind == "nested_loop":
        return draw.nested_loop(tables.shown(measure), tables.conditions)
    if measure is not None and kind == "box":
        check_choice("A measure with a value in each replicate", measure, list(tables.values))
        rows = tables.runs.assign(term=measure, estimate=tables.values[measure], truth=np.nan)
        return draw.boxes(rows.dropna(subset="estimate"), tables.conditions)
    if measure is not None:
        raise ArgumentError("Only a nested_loop or a box plot takes a measure.")
    tables.require_results()
    drawn = plots(tables)
    kind = next(iter(drawn), "") if kind is None else kind
    check_choice("The kind of plot", kind, dict.fromkeys([*drawn, *tables.everything["measure"]]))
    return drawn[kind]() if kind in drawn else draw.measure(tables.shown(kind), tables.conditions)


def images(tables: StudyTables) -> dict[str, bytes]:
    from heterofit.reporting.plotting import png

    return {name: png(draw()) for name, draw in plots(tables).items()}


def page(tables: StudyTables, drawn: Mapping[str, bytes]) -> str:
    from comparisons.pages import plain_page

    settings: Any = tables.settings
    design = {name: ", ".join(map(str, own.unique())) for name, own in tables.conditions.items()}
    design |= {"method": ", ".join(settings["methods"])}
    design |= {name: str(value) for name, value in settings["settings"].items()}
    if tables.members:
        design["size"] += f" times {counted(*tables.members)}"
        del design["members"], design["noun"]
    each = "{}, with two Monte Carlo errors on either side."
    pictures = [Picture(n, _CAPTIONS.get(n) or each.format(TITLES.get(n, n))) for n in drawn]
    sections = [
        Section("Design", tables=[Table("", pd.DataFrame({"values": design}))]),
        Section("Measures", tables=_measure_tables(tables, TITLES)),
        Section("Plots", figures=pictures),
        Section("Findings", tables=[_findings(tables)]),
        Section("Failures", tables=[_troubles(tables)]),
    ]
    sections = [s for s in sections if s.figures or any(len(t.frame) for t in s.tables)]
    extent = counted(tables.runs["condition"].nunique(), "condition")
    methods = counted(tables.runs["method"].nunique(), "method")
    answer = [f"{methods} in {extent}.", _counts(tables)] if tables.records else []
    return plain_page(_title(tables), [" ".join(answer)], doubts(tables), sections, drawn)
