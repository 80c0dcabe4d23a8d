"""The tables and plots of a frequentist fit of variance clusters."""

import pandas as pd

from frequentist.bootstrap import Bootstrap
from frequentist.variance.records import Path
from frequentist.variance.view import FittedVariances
from frequentist.variance.words import how
from heterofit.numerics.partitions import coclustering
from heterofit.reporting.account import Plots, Tables
from heterofit.variance import exhibits as shared
from heterofit.variance.precision import pooled_mandel
from heterofit.variance.view import members, n_groups


def path_table(path: Path) -> pd.DataFrame:
    columns = {"lam": path.lam, "groups": path.groups, "modified_bic": path.modified_bic}
    return pd.DataFrame(columns | {"iterations": path.iterations, "converged": path.converged})


def criteria(view: FittedVariances) -> pd.DataFrame:
    best = view.estimate.by_count
    columns = {"loglik": best.loglik, "modified_bic": best.modified_bic, "icl": best.icl}
    return pd.DataFrame(columns, pd.Index(best.labels.max(axis=1) + 1, name="groups"))


def partitions(view: FittedVariances) -> pd.DataFrame:
    labels = view.estimate.by_count.labels.T + 1
    return pd.DataFrame(labels, view.data.units.ids, criteria(view).index)


def shares_together(view: FittedVariances, run: Bootstrap) -> pd.DataFrame:
    ids = view.data.units.ids
    return pd.DataFrame(coclustering(run.draws["groups"]), ids, ids)


def highlights(view: FittedVariances) -> Tables:
    groups = view.group_sd().drop(columns="se").assign(units=members(view, 8))
    return {
        "Group SDs with 95% intervals, conditional on the grouping": groups
    } | shared.highlights(view)


def tables(view: FittedVariances) -> Tables:
    path = view.estimate.path
    return {
        "estimates": view.estimates(),
        **shared.tables(view),
        "groups": view.group_sd(),
        "mandel": pooled_mandel(view.data, view.parameters),
        "criteria": criteria(view),
        "partitions": partitions(view),
        **({"path": path_table(path)} if path else {}),
    }


def plots(view: FittedVariances) -> Plots:
    from heterofit.variance import plots as draw

    path, lam, run = view.estimate.path, view.estimate.lam, view.bootstrap
    drawn = shared.plots(view, how(view))
    if path is not None and lam is not None:
        drawn["path"] = lambda: draw.fusion_path(path_table(path), path.tau, lam, view)
    elif view.estimate.settings["method"] != "given":
        drawn["criterion"] = lambda: draw.criterion(criteria(view)["icl"], n_groups(view))
    if run is not None:
        drawn["coclustering"] = lambda: draw.coclustering(shares_together(view, run), view)
    return drawn
