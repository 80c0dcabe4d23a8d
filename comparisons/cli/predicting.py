"""The course of ``heterofit predict``."""

import json
import logging
from collections.abc import Callable, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd
from scipy.special import ndtr

from comparisons.cli import streams
from comparisons.cli.notices import log_findings, logged_warnings
from comparisons.cli.running import Options, load_fit
from comparisons.cli.tables import Source
from comparisons.outputs.content import json_rows
from comparisons.outputs.folder import csv_text
from heterofit import read_chart, wording
from heterofit.errors import ArgumentError, DataError, FileError, hushed
from heterofit.formula.expressions import columns_in
from heterofit.growth import sections
from heterofit.growth.chart_grid import ChartGrid
from heterofit.growth.predictor import CENTILES
from heterofit.growth.result import GrowthMembers
from heterofit.ordinal.result import OrdinalMembers
from heterofit.reporting.text import printable
from heterofit.runtime.files import atomic_write
from heterofit.tables.names import places_of

log = logging.getLogger("heterofit")


class Request(NamedTuple):
    """The flags for growth curves, as keywords."""

    growth: Options
    table: Options
    """Those of ``read_chart``."""
    style: Options
    chart: Path | None


def _stated(options: Options) -> Options:
    return {name: value for name, value in options.items() if value is not None}


def _refuse(options: Options, why: str) -> None:
    for name in _stated(options):
        raise ArgumentError(f"--{'sd-lines' if name == 'z' else name} {why}.")


def run(
    path: str, source: Source, asked: Request, out: Path | None, overwrite: bool, as_json: bool
) -> None:
    for flag, goal in (("out", out), ("chart", asked.chart)):
        if goal is not None and goal.exists() and not overwrite:
            raise FileError(f"{goal} exists. Choose another --{flag}, or add --overwrite.")
    if asked.chart is None:
        _refuse(asked.style, "needs --chart")
    elif asked.chart.suffix.lower() not in (".png", ".svg", ".pdf"):
        raise ArgumentError(f"--chart ends in .png, .svg or .pdf, not {asked.chart.name!r}.")
    if asked.table["value"] is None:
        table = from_fit(path, source, asked)
    else:
        _refuse({"given": asked.growth["given"]}, "needs a saved fit")
        table = _published(path, source, asked)
    if as_json:
        text = json.dumps(json_rows(table), indent=2, default=str) + "\n"
    else:
        text = csv_text(table)
    if out is None:
        streams.print_table(printable(text.replace("\r\n", "\n")))
    else:
        with atomic_write(out) as file:
            file.write(text.encode("utf-8" if as_json else "utf-8-sig"))


def from_fit(path: str, source: Source, asked: Request) -> pd.DataFrame:
    _refuse(asked.table, "is for an LMS table, and needs --value")
    try:
        fit = load_fit(path)
    except FileError as error:
        if Path(path).suffix.lower() in (".csv", ".txt", ".tsv", ".xls", ".xlsx"):
            error.args = (
                f"{error} For a table of L, M and S, name your measurements with --value.",
            )
        raise
    if isinstance(fit, GrowthMembers):
        table = _growth(fit, source, asked, **_stated(asked.growth))
    elif isinstance(fit, OrdinalMembers):
        _refuse(asked.growth | {"chart": asked.chart}, "belongs to growth curves")
        table = _ordinal(fit, source)
    else:
        raise ArgumentError(
            "Variance clusters predict nothing; predict takes a growth or ordinal fit."
        )
    if not fit.converged:
        log_findings([wording.saved_fit_not_converged()])
    return table


def _draw(chart: Callable[..., Any], asked: Request, **options: Any) -> None:
    if asked.chart is None:
        return
    from heterofit.reporting.plotting import for_print, png

    with hushed():  # the scores have had the same warnings
        figure = chart(asked.growth["centiles"] or CENTILES, **options, **_stated(asked.style))
    kind = asked.chart.suffix.lower()[1:]
    with atomic_write(asked.chart) as file:
        file.write(png(figure, 200) if kind == "png" else for_print(figure)[kind])


def _beside(new: pd.DataFrame, parts: Sequence[pd.DataFrame | pd.Series]) -> pd.DataFrame:
    added = pd.concat(parts, axis=1)
    return pd.concat(
        [new.rename(columns={name: f"{name} (given)" for name in added}), added], axis=1
    )


def _published(path: str, source: Source, asked: Request) -> pd.DataFrame:
    value, subject = asked.table["value"], asked.growth["subject"]
    new = source.read(ids=[subject], items=[value], also=[asked.table["age"]])
    with logged_warnings():
        chart = read_chart(path, **_stated(asked.table))
        found = chart.centiles(new, asked.growth["centiles"] or CENTILES)
        z = chart.zscores(new)
    with hushed(), suppress(DataError):  # a few rows are no sample
        log.info(chart.check(new, subject).sentence)
    _draw(chart.chart, asked, visits=new, subject=subject)
    found = found.rename(columns=lambda p: f"centile_{100 * p:g}")
    return _beside(new, [found, z, (100 * ndtr(z)).rename("centile")])


def _growth(
    fit: GrowthMembers,
    source: Source,
    asked: Request,
    subject: str = "new",
    centiles: Sequence[float] = CENTILES,
    given: Source | None = None,
) -> pd.DataFrame:
    """The user's rows with the mean and centiles, and z-scores if they hold measurements."""
    data, model = fit.inference.data, fit.model
    formulas, own = (model.formula, model.sd, model.skew, model.tails), data.units.name
    new, visits = source.read(*formulas), given.read(*formulas) if given else None
    measured = all(places_of(name, new.columns) for name in columns_in(data.response.node))

    def on(scale: str, prefix: str) -> list[pd.DataFrame | pd.Series]:
        found = fit.centiles(new, centiles, subject, scale=scale, given=visits)
        found = found.rename(columns=lambda p: f"{prefix}centile_{100 * p:g}")
        if not measured:
            return [found]
        z = fit.zscores(new, subject, scale=scale, given=visits)
        return [found, z.rename(f"{prefix}z"), (100 * ndtr(z)).rename(f"{prefix}centile")]

    with logged_warnings():
        parts = [fit.predict(new, subject, given=visits), *on("response", "")]
        if data.units.steps:
            parts += [
                pd.Series(data.response.text, new.index, name="scale"),
                *on("original", f"{own}_"),
            ]
    if data.units.steps:
        log.info(
            f"The columns up to 'scale' are about {data.response.text}. Those that start with "
            f"'{own}_' are about {own} itself."
        )
    if not measured:
        log.info("The table has no %s, so there are no z-scores.", own)
    elif data.ends is not None:
        log.info(sections.at_limits(data)[-1])
    _draw(fit.chart, asked, visits=new if measured else None)
    return _beside(new, [*parts, ChartGrid.of(data).outside(new).rename("outside_fitted_range")])


def _ordinal(fit: OrdinalMembers, source: Source) -> pd.DataFrame:
    form = fit.inference.data.form
    arguments = fit.model.recipe.arguments
    formulas = fit.model.formula, arguments["shared"], arguments.get("membership")
    new = source.read(*formulas, ids=[form.subject, form.item], items=form.items)
    with logged_warnings():
        shares = fit.predict(new)
    best = shares.dropna().idxmax(axis=1).astype("Int64").rename("cluster")
    return pd.concat([best.reindex(shares.index), shares.add_prefix("cluster_")], axis=1)
