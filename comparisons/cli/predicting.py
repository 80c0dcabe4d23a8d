"""The course of ``heterofit predict``."""

import json
import logging
from pathlib import Path

import pandas as pd
from scipy.special import ndtr

from comparisons.analysis import json_rows
from comparisons.cli.notices import logged_warnings
from comparisons.cli.running import load_fit
from comparisons.cli.tables import Source
from comparisons.folder import csv_text
from heterofit.errors import ArgumentError, FileError
from heterofit.formula.expressions import columns_in
from heterofit.growth.result import GrowthMembers
from heterofit.ordinal.result import OrdinalMembers
from heterofit.reporting.display import printable
from heterofit.runtime.files import atomic_write
from heterofit.tables.names import places_of

log = logging.getLogger("heterofit")


def run(
    path: str, source: Source, subject: str | None, out: Path | None, overwrite: bool, as_json: bool
) -> None:
    if out is not None and out.exists() and not overwrite:
        raise FileError(f"{out} exists. Choose another --out, or add --overwrite.")
    fit = load_fit(path)
    if not isinstance(fit, GrowthMembers | OrdinalMembers):
        raise ArgumentError(
            "Variance clusters predict nothing; predict takes a growth or ordinal fit."
        )
    if isinstance(fit, OrdinalMembers) and subject is not None:
        raise ArgumentError("--subject belongs to growth curves.")
    if isinstance(fit, GrowthMembers):
        table = _growth(fit, source, subject or "new")
    else:
        table = _ordinal(fit, source)
    if not fit.converged:
        log.warning("Warning: The saved fit did not converge.")
    if as_json:
        text = json.dumps(json_rows(table), indent=2, default=str) + "\n"
    else:
        text = csv_text(table)
    if out is None:
        print(printable(text.replace("\r\n", "\n")), end="")
    else:
        with atomic_write(out) as file:
            file.write(text.encode("utf-8" if as_json else "utf-8-sig"))


def _growth(fit: GrowthMembers, source: Source, subject: str) -> pd.DataFrame:
    """The user's rows with the mean and centiles, and z-scores if they hold measurements."""
    data = fit.view.data
    new = source.read(fit.model.formula, fit.model.sd)
    with logged_warnings():
        centiles = fit.centiles(new, subject=subject)
        parts = [
            fit.predict(new, subject),
            centiles.rename(columns=lambda p: f"centile_{100 * p:g}"),
        ]
        if all(places_of(name, new.columns) for name in columns_in(data.response.node)):
            z = fit.zscores(new, subject)
            parts += [z, (100 * ndtr(z)).rename("centile")]
        else:
            log.info("The table has no %s, so there are no z-scores.", data.response.text)
    added = pd.concat(parts, axis=1)
    given = new.rename(columns={name: f"{name} (given)" for name in added})
    return pd.concat([given, added], axis=1)


def _ordinal(fit: OrdinalMembers, source: Source) -> pd.DataFrame:
    form = fit.view.data.form
    formulas = fit.model.formula, fit.model.recipe.arguments["shared"]
    new = source.read(*formulas, ids=[form.subject, form.item], items=form.items)
    with logged_warnings():
        shares = fit.predict(new)
    best = shares.dropna().idxmax(axis=1).astype("Int64").rename("cluster")
    return pd.concat([best.reindex(shares.index), shares.add_prefix("cluster_")], axis=1)
